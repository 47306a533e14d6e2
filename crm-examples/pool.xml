<!--
  A pool alone, with every default. Order and colocate what uses its disks after it.
  Load with: cibadmin -M -o configuration -x pool.xml
-->
<configuration>
  <resources>
    <primitive id="tank-mmp" class="ocf" provider="mmp" type="pool">
      <instance_attributes id="tank-mmp-params">
        <nvpair id="tank-mmp-params-pool" name="pool" value="tank"/>
        <nvpair id="tank-mmp-params-devices" name="devices" value="/dev/disk/by-id/dm-name-tank*"/>
      </instance_attributes>
      <operations>
        <op id="tank-mmp-start" name="start" interval="0s" timeout="60s"/>
        <op id="tank-mmp-stop" name="stop" interval="0s" timeout="60s"/>
        <op id="tank-mmp-monitor" name="monitor" interval="10s" timeout="20s"/>
      </operations>
    </primitive>
  </resources>
</configuration>
