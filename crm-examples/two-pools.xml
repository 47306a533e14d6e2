<!--
  An active-active pair: each node prefers one pool, and takes the other in a failover. Once a minute, a deep
  monitor reads the disks.
  Load with: cibadmin -M -o configuration -x two-pools.xml
-->
<configuration>
  <resources>
    <group id="home">
      <primitive id="home-mmp" class="ocf" provider="mmp" type="pool">
        <instance_attributes id="home-mmp-params">
          <nvpair id="home-mmp-params-pool" name="pool" value="home"/>
          <nvpair id="home-mmp-params-devices" name="devices" value="/dev/disk/by-id/dm-name-home*"/>
        </instance_attributes>
        <meta_attributes id="home-mmp-meta">
          <nvpair id="home-mmp-meta-migration-threshold" name="migration-threshold" value="1"/>
          <nvpair id="home-mmp-meta-failure-timeout" name="failure-timeout" value="10min"/>
        </meta_attributes>
        <operations>
          <op id="home-mmp-start" name="start" interval="0s" timeout="60s"/>
          <op id="home-mmp-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="home-mmp-monitor" name="monitor" interval="10s" timeout="20s"/>
          <op id="home-mmp-monitor-deep" name="monitor" interval="60s" timeout="20s">
            <instance_attributes id="home-mmp-monitor-deep-params">
              <nvpair id="home-mmp-monitor-deep-params-OCF_CHECK_LEVEL" name="OCF_CHECK_LEVEL" value="10"/>
            </instance_attributes>
          </op>
        </operations>
      </primitive>
      <primitive id="home-fs" class="ocf" provider="heartbeat" type="Filesystem">
        <instance_attributes id="home-fs-params">
          <nvpair id="home-fs-params-device" name="device" value="/dev/mmp/home/0"/>
          <nvpair id="home-fs-params-directory" name="directory" value="/srv/home"/>
          <nvpair id="home-fs-params-fstype" name="fstype" value="ext4"/>
        </instance_attributes>
        <operations>
          <op id="home-fs-start" name="start" interval="0s" timeout="60s"/>
          <op id="home-fs-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="home-fs-monitor" name="monitor" interval="20s" timeout="40s"/>
        </operations>
      </primitive>
    </group>
    <group id="scratch">
      <primitive id="scratch-mmp" class="ocf" provider="mmp" type="pool">
        <instance_attributes id="scratch-mmp-params">
          <nvpair id="scratch-mmp-params-pool" name="pool" value="scratch"/>
          <nvpair id="scratch-mmp-params-devices" name="devices" value="/dev/disk/by-id/dm-name-scratch*"/>
        </instance_attributes>
        <meta_attributes id="scratch-mmp-meta">
          <nvpair id="scratch-mmp-meta-migration-threshold" name="migration-threshold" value="1"/>
          <nvpair id="scratch-mmp-meta-failure-timeout" name="failure-timeout" value="10min"/>
        </meta_attributes>
        <operations>
          <op id="scratch-mmp-start" name="start" interval="0s" timeout="60s"/>
          <op id="scratch-mmp-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="scratch-mmp-monitor" name="monitor" interval="10s" timeout="20s"/>
          <op id="scratch-mmp-monitor-deep" name="monitor" interval="60s" timeout="20s">
            <instance_attributes id="scratch-mmp-monitor-deep-params">
              <nvpair id="scratch-mmp-monitor-deep-params-OCF_CHECK_LEVEL" name="OCF_CHECK_LEVEL" value="10"/>
            </instance_attributes>
          </op>
        </operations>
      </primitive>
      <primitive id="scratch-fs" class="ocf" provider="heartbeat" type="Filesystem">
        <instance_attributes id="scratch-fs-params">
          <nvpair id="scratch-fs-params-device" name="device" value="/dev/mmp/scratch/0"/>
          <nvpair id="scratch-fs-params-directory" name="directory" value="/srv/scratch"/>
          <nvpair id="scratch-fs-params-fstype" name="fstype" value="ext4"/>
        </instance_attributes>
        <operations>
          <op id="scratch-fs-start" name="start" interval="0s" timeout="60s"/>
          <op id="scratch-fs-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="scratch-fs-monitor" name="monitor" interval="20s" timeout="40s"/>
        </operations>
      </primitive>
    </group>
  </resources>
  <constraints>
    <rsc_location id="home-prefers" rsc="home" node="node-a" score="100"/>
    <rsc_location id="scratch-prefers" rsc="scratch" node="node-b" score="100"/>
  </constraints>
</configuration>
