<!--
  A ZFS pool behind the gate, after mmpctl adopt. ZFS cannot export a pool whose writes fail, so a node that
  loses the pool crashes and is fenced. See docs/guides/zfs.md.
  Load with: cibadmin -M -o configuration -x zfs.xml
-->
<configuration>
  <resources>
    <group id="tank">
      <primitive id="tank-mmp" class="ocf" provider="mmp" type="pool">
        <instance_attributes id="tank-mmp-params">
          <nvpair id="tank-mmp-params-pool" name="pool" value="tank"/>
          <nvpair id="tank-mmp-params-devices" name="devices" value="/dev/disk/by-id/wwn-*-part9"/>
          <nvpair id="tank-mmp-params-gate" name="gate" value="dm"/>
          <nvpair id="tank-mmp-params-failmode" name="failmode" value="panic"/>
        </instance_attributes>
        <operations>
          <op id="tank-mmp-start" name="start" interval="0s" timeout="90s"/>
          <op id="tank-mmp-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="tank-mmp-monitor" name="monitor" interval="10s" timeout="20s" on-fail="fence"/>
          <op id="tank-mmp-asyncmon" name="asyncmon" interval="0s" on-fail="fence"/>
        </operations>
      </primitive>
      <primitive id="tank-zfs" class="ocf" provider="heartbeat" type="ZFS">
        <instance_attributes id="tank-zfs-params">
          <nvpair id="tank-zfs-params-pool" name="pool" value="tank"/>
          <nvpair id="tank-zfs-params-importargs" name="importargs" value="-d /dev/mmp/tank"/>
        </instance_attributes>
        <operations>
          <op id="tank-zfs-start" name="start" interval="0s" timeout="120s"/>
          <op id="tank-zfs-stop" name="stop" interval="0s" timeout="120s"/>
          <op id="tank-zfs-monitor" name="monitor" interval="10s" timeout="30s"/>
        </operations>
      </primitive>
    </group>
  </resources>
</configuration>
