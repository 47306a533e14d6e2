<!--
  A volume group behind the gate. lvm.conf must hide the disks themselves, and set system_id_source. See
  docs/guides/lvm.md.
  LVM-activate cannot stop while the disks are unreadable. Its failure is ignored, because the pool's stop then
  removes the volumes, or fails itself if they could still write.
  Load with: cibadmin -M -o configuration -x lvm.xml
-->
<configuration>
  <resources>
    <group id="data">
      <primitive id="data-mmp" class="ocf" provider="mmp" type="pool">
        <instance_attributes id="data-mmp-params">
          <nvpair id="data-mmp-params-pool" name="pool" value="data"/>
          <nvpair id="data-mmp-params-devices" name="devices" value="/dev/disk/by-id/dm-name-data-labels"/>
          <nvpair id="data-mmp-params-gate" name="gate" value="dm"/>
          <nvpair id="data-mmp-params-failmode" name="failmode" value="continue"/>
        </instance_attributes>
        <meta_attributes id="data-mmp-meta">
          <nvpair id="data-mmp-meta-migration-threshold" name="migration-threshold" value="1"/>
          <nvpair id="data-mmp-meta-failure-timeout" name="failure-timeout" value="10min"/>
        </meta_attributes>
        <operations>
          <op id="data-mmp-start" name="start" interval="0s" timeout="60s"/>
          <op id="data-mmp-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="data-mmp-monitor" name="monitor" interval="10s" timeout="20s"/>
        </operations>
      </primitive>
      <primitive id="data-vg" class="ocf" provider="heartbeat" type="LVM-activate">
        <instance_attributes id="data-vg-params">
          <nvpair id="data-vg-params-vgname" name="vgname" value="data"/>
          <nvpair id="data-vg-params-vg_access_mode" name="vg_access_mode" value="system_id"/>
        </instance_attributes>
        <operations>
          <op id="data-vg-start" name="start" interval="0s" timeout="90s"/>
          <op id="data-vg-stop" name="stop" interval="0s" timeout="90s" on-fail="ignore"/>
          <op id="data-vg-monitor" name="monitor" interval="30s" timeout="90s"/>
        </operations>
      </primitive>
      <primitive id="data-fs" class="ocf" provider="heartbeat" type="Filesystem">
        <instance_attributes id="data-fs-params">
          <nvpair id="data-fs-params-device" name="device" value="/dev/data/files"/>
          <nvpair id="data-fs-params-directory" name="directory" value="/srv/data"/>
          <nvpair id="data-fs-params-fstype" name="fstype" value="ext4"/>
        </instance_attributes>
        <operations>
          <op id="data-fs-start" name="start" interval="0s" timeout="60s"/>
          <op id="data-fs-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="data-fs-monitor" name="monitor" interval="20s" timeout="40s"/>
        </operations>
      </primitive>
    </group>
  </resources>
</configuration>
