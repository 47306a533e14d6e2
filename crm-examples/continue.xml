<!--
  A file system with failmode=continue. A node that loses the pool fails its writes and unmounts, and the
  group moves. The node may run it again after 10 minutes.
  Load with: cibadmin -M -o configuration -x continue.xml
-->
<configuration>
  <resources>
    <group id="tank">
      <primitive id="tank-mmp" class="ocf" provider="mmp" type="pool">
        <instance_attributes id="tank-mmp-params">
          <nvpair id="tank-mmp-params-pool" name="pool" value="tank"/>
          <nvpair id="tank-mmp-params-devices" name="devices" value="/dev/disk/by-id/dm-name-tank*"/>
          <nvpair id="tank-mmp-params-failmode" name="failmode" value="continue"/>
        </instance_attributes>
        <meta_attributes id="tank-mmp-meta">
          <nvpair id="tank-mmp-meta-migration-threshold" name="migration-threshold" value="1"/>
          <nvpair id="tank-mmp-meta-failure-timeout" name="failure-timeout" value="10min"/>
        </meta_attributes>
        <operations>
          <op id="tank-mmp-start" name="start" interval="0s" timeout="60s"/>
          <op id="tank-mmp-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="tank-mmp-monitor" name="monitor" interval="10s" timeout="20s"/>
        </operations>
      </primitive>
      <primitive id="tank-fs" class="ocf" provider="heartbeat" type="Filesystem">
        <instance_attributes id="tank-fs-params">
          <nvpair id="tank-fs-params-device" name="device" value="/dev/mmp/tank/0"/>
          <nvpair id="tank-fs-params-directory" name="directory" value="/srv/tank"/>
          <nvpair id="tank-fs-params-fstype" name="fstype" value="ext4"/>
        </instance_attributes>
        <operations>
          <op id="tank-fs-start" name="start" interval="0s" timeout="60s"/>
          <op id="tank-fs-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="tank-fs-monitor" name="monitor" interval="20s" timeout="40s"/>
        </operations>
      </primitive>
    </group>
  </resources>
</configuration>
