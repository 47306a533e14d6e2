<cib validate-with="pacemaker-3.0" admin_epoch="0" epoch="1" num_updates="0" have-quorum="1" dc-uuid="1">
  <configuration>
    <crm_config>
      <cluster_property_set id="options">
        <nvpair id="name" name="cluster-name" value="compat"/>
        <nvpair id="fencing" name="stonith-enabled" value="false"/>
      </cluster_property_set>
    </crm_config>
    <nodes>
      <node id="1" uname="node-a"/>
      <node id="2" uname="node-b"/>
    </nodes>
    <resources>
      <primitive id="tank-mmp" class="ocf" provider="mmp" type="pool">
        <instance_attributes id="parameters">
          <nvpair id="pool" name="pool" value="tank"/>
          <nvpair id="devices" name="devices" value="DEVICES"/>
          <nvpair id="gate" name="gate" value="none"/>
        </instance_attributes>
      </primitive>
    </resources>
    <constraints/>
  </configuration>
  <status>
    <node_state id="1" uname="node-a" in_ccm="true" crmd="online" join="member" expected="member"/>
    <node_state id="2" uname="node-b" in_ccm="true" crmd="online" join="member" expected="member"/>
  </status>
</cib>
