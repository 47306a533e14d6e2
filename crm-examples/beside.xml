<!--
  An existing file system, with the labels on a small LUN or on the partition that sfex had. Filesystem names
  the gate, never the disk or a UUID. See docs/guides/file-systems.md.
  Load with: cibadmin -M -o configuration -x beside.xml
-->
<configuration>
  <resources>
    <group id="home">
      <primitive id="home-mmp" class="ocf" provider="mmp" type="pool">
        <instance_attributes id="home-mmp-params">
          <nvpair id="home-mmp-params-pool" name="pool" value="home"/>
          <nvpair id="home-mmp-params-devices" name="devices" value="/dev/disk/by-id/dm-name-home-labels"/>
          <nvpair id="home-mmp-params-failmode" name="failmode" value="continue"/>
        </instance_attributes>
        <meta_attributes id="home-mmp-meta">
          <nvpair id="home-mmp-meta-migration-threshold" name="migration-threshold" value="1"/>
          <nvpair id="home-mmp-meta-failure-timeout" name="failure-timeout" value="10min"/>
        </meta_attributes>
        <operations>
          <op id="home-mmp-start" name="start" interval="0s" timeout="60s"/>
          <op id="home-mmp-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="home-mmp-monitor" name="monitor" interval="10s" timeout="20s"/>
        </operations>
      </primitive>
      <primitive id="home-fs" class="ocf" provider="heartbeat" type="Filesystem">
        <instance_attributes id="home-fs-params">
          <nvpair id="home-fs-params-device" name="device" value="/dev/mmp/home/0"/>
          <nvpair id="home-fs-params-directory" name="directory" value="/srv/home"/>
          <nvpair id="home-fs-params-fstype" name="fstype" value="xfs"/>
        </instance_attributes>
        <operations>
          <op id="home-fs-start" name="start" interval="0s" timeout="60s"/>
          <op id="home-fs-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="home-fs-monitor" name="monitor" interval="20s" timeout="40s"/>
        </operations>
      </primitive>
    </group>
  </resources>
</configuration>
