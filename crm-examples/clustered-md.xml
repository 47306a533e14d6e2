<!--
  A clustered md RAID1 on two nodes, with fence_mmp as the only fencing. See docs/fencing.md.
  The pool is a mirror with a witness, and needs owners=2 and reservation=on. The array has a clustered bitmap, and
  the DEVICE line of tank.conf names only /dev/mmp/tank/*. Put what uses the array behind it in the group.
  fence_mmp restarts no node, and DLM needs that. So with failmode=panic an evicted node crashes itself.
  Also set the cluster property no-quorum-policy=freeze.
  Load with: cibadmin -M -o configuration -x clustered-md.xml
-->
<configuration>
  <resources>
    <primitive id="evict" class="stonith" type="fence_mmp">
      <instance_attributes id="evict-params">
        <nvpair id="evict-params-pool" name="pool" value="tank"/>
        <nvpair id="evict-params-devices" name="devices" value="/dev/disk/by-id/dm-name-tank*"/>
        <nvpair id="evict-params-pcmk_host_list" name="pcmk_host_list" value="node-a node-b"/>
      </instance_attributes>
      <meta_attributes id="evict-meta">
        <nvpair id="evict-meta-provides" name="provides" value="unfencing"/>
      </meta_attributes>
      <operations>
        <op id="evict-monitor" name="monitor" interval="60s"/>
      </operations>
    </primitive>
    <clone id="dlm-clone">
      <meta_attributes id="dlm-clone-meta">
        <nvpair id="dlm-clone-meta-interleave" name="interleave" value="true"/>
      </meta_attributes>
      <primitive id="dlm" class="ocf" provider="pacemaker" type="controld">
        <operations>
          <op id="dlm-start" name="start" interval="0s" timeout="90s"/>
          <op id="dlm-stop" name="stop" interval="0s" timeout="100s"/>
          <op id="dlm-monitor" name="monitor" interval="30s" timeout="20s" on-fail="fence"/>
        </operations>
      </primitive>
    </clone>
    <clone id="tank-clone">
      <meta_attributes id="tank-clone-meta">
        <nvpair id="tank-clone-meta-clone-max" name="clone-max" value="2"/>
        <nvpair id="tank-clone-meta-interleave" name="interleave" value="true"/>
      </meta_attributes>
      <group id="tank">
        <primitive id="tank-mmp" class="ocf" provider="mmp" type="pool">
          <instance_attributes id="tank-mmp-params">
            <nvpair id="tank-mmp-params-pool" name="pool" value="tank"/>
            <nvpair id="tank-mmp-params-devices" name="devices" value="/dev/disk/by-id/dm-name-tank*"/>
            <nvpair id="tank-mmp-params-gate" name="gate" value="dm"/>
            <nvpair id="tank-mmp-params-failmode" name="failmode" value="panic"/>
          </instance_attributes>
          <operations>
            <op id="tank-mmp-start" name="start" interval="0s" timeout="60s"/>
            <op id="tank-mmp-stop" name="stop" interval="0s" timeout="60s"/>
            <op id="tank-mmp-monitor" name="monitor" interval="10s" timeout="20s" on-fail="fence"/>
            <op id="tank-mmp-asyncmon" name="asyncmon" interval="0s" on-fail="fence"/>
          </operations>
        </primitive>
        <primitive id="tank-md" class="ocf" provider="heartbeat" type="mdraid">
          <instance_attributes id="tank-md-params">
            <nvpair id="tank-md-params-mdadm_conf" name="mdadm_conf" value="/etc/mdadm/tank.conf"/>
            <nvpair id="tank-md-params-md_dev" name="md_dev" value="/dev/md/tank"/>
          </instance_attributes>
          <operations>
            <op id="tank-md-start" name="start" interval="0s" timeout="60s"/>
            <op id="tank-md-stop" name="stop" interval="0s" timeout="60s"/>
            <op id="tank-md-monitor" name="monitor" interval="10s" timeout="20s" on-fail="fence"/>
          </operations>
        </primitive>
      </group>
    </clone>
  </resources>
  <constraints>
    <rsc_order id="tank-after-dlm" kind="Mandatory" first="dlm-clone" first-action="start" then="tank-clone" then-action="start"/>
    <rsc_colocation id="tank-with-dlm" score="INFINITY" rsc="tank-clone" with-rsc="dlm-clone"/>
  </constraints>
</configuration>
