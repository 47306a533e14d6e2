<!--
  A virtual machine that migrates live between two nodes. Its disk is /dev/mmp/tank/0, with cache='none'.
  The pool needs owners=2. Both nodes hold it all the time, so it keeps a third node out, but does not keep these
  two from running the machine twice. Keep a fence device that switches nodes off.
  Load with: cibadmin -M -o configuration -x live-migration.xml
-->
<configuration>
  <resources>
    <clone id="tank-mmp-clone">
      <meta_attributes id="tank-mmp-clone-meta">
        <nvpair id="tank-mmp-clone-meta-clone-max" name="clone-max" value="2"/>
        <nvpair id="tank-mmp-clone-meta-interleave" name="interleave" value="true"/>
      </meta_attributes>
      <primitive id="tank-mmp" class="ocf" provider="mmp" type="pool">
        <instance_attributes id="tank-mmp-params">
          <nvpair id="tank-mmp-params-pool" name="pool" value="tank"/>
          <nvpair id="tank-mmp-params-devices" name="devices" value="/dev/disk/by-id/dm-name-tank*"/>
          <nvpair id="tank-mmp-params-gate" name="gate" value="dm"/>
        </instance_attributes>
        <operations>
          <op id="tank-mmp-start" name="start" interval="0s" timeout="60s"/>
          <op id="tank-mmp-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="tank-mmp-monitor" name="monitor" interval="10s" timeout="20s"/>
        </operations>
      </primitive>
    </clone>
    <primitive id="guest" class="ocf" provider="heartbeat" type="VirtualDomain">
      <instance_attributes id="guest-params">
        <nvpair id="guest-params-config" name="config" value="/etc/libvirt/guest.xml"/>
        <nvpair id="guest-params-migration_transport" name="migration_transport" value="ssh"/>
      </instance_attributes>
      <meta_attributes id="guest-meta">
        <nvpair id="guest-meta-allow-migrate" name="allow-migrate" value="true"/>
      </meta_attributes>
      <operations>
        <op id="guest-start" name="start" interval="0s" timeout="90s"/>
        <op id="guest-stop" name="stop" interval="0s" timeout="90s"/>
        <op id="guest-monitor" name="monitor" interval="10s" timeout="30s"/>
        <op id="guest-migrate_to" name="migrate_to" interval="0s" timeout="300s"/>
        <op id="guest-migrate_from" name="migrate_from" interval="0s" timeout="60s"/>
      </operations>
    </primitive>
  </resources>
  <constraints>
    <rsc_order id="guest-after-tank" kind="Mandatory" first="tank-mmp-clone" first-action="start" then="guest" then-action="start"/>
    <rsc_colocation id="guest-with-tank" score="INFINITY" rsc="guest" with-rsc="tank-mmp-clone"/>
  </constraints>
</configuration>
