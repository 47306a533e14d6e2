<!--
  The controller on every node, and a rule that keeps a pool away from nodes that cannot see its disks.
  A node without the attribute stays allowed, so the pool does not depend on the controller.
  Each operation of the controller has its own on-fail, so that no failure of it gets a node fenced.
  Load with: cibadmin -M -o configuration -x controller.xml
-->
<configuration>
  <resources>
    <clone id="mmp-controller-clone">
      <meta_attributes id="mmp-controller-clone-meta">
        <nvpair id="mmp-controller-clone-interleave" name="interleave" value="true"/>
      </meta_attributes>
      <primitive id="mmp-controller" class="ocf" provider="mmp" type="controller">
        <instance_attributes id="mmp-controller-params">
          <nvpair id="mmp-controller-params-on_intruder" name="on_intruder" value="alarm"/>
        </instance_attributes>
        <operations>
          <op id="mmp-controller-start" name="start" interval="0s" timeout="30s" on-fail="restart"/>
          <op id="mmp-controller-stop" name="stop" interval="0s" timeout="60s" on-fail="ignore"/>
          <op id="mmp-controller-monitor" name="monitor" interval="10s" timeout="20s" on-fail="restart"/>
        </operations>
      </primitive>
    </clone>
    <primitive id="tank-mmp" class="ocf" provider="mmp" type="pool">
      <instance_attributes id="tank-mmp-params">
        <nvpair id="tank-mmp-params-pool" name="pool" value="tank"/>
        <nvpair id="tank-mmp-params-devices" name="devices" value="/dev/disk/by-id/dm-name-tank*"/>
      </instance_attributes>
      <meta_attributes id="tank-mmp-meta">
        <nvpair id="tank-mmp-stickiness" name="resource-stickiness" value="100"/>
      </meta_attributes>
      <operations>
        <op id="tank-mmp-start" name="start" interval="0s" timeout="60s"/>
        <op id="tank-mmp-stop" name="stop" interval="0s" timeout="60s"/>
        <op id="tank-mmp-monitor" name="monitor" interval="10s" timeout="20s"/>
      </operations>
    </primitive>
  </resources>
  <constraints>
    <rsc_location id="tank-needs-disks" rsc="tank-mmp">
      <rule id="tank-needs-disks-rule" score="-INFINITY">
        <expression id="tank-needs-disks-test" attribute="mmp-ready-tank" operation="eq" value="0"/>
      </rule>
    </rsc_location>
  </constraints>
</configuration>
