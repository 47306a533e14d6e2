<?xml version="1.0"?>
<resource-agent name="controller" version="1.0">
  <version>1.1</version>
  <longdesc lang="en">Makes failovers faster, and reports fencing that has not worked. It finds the pools in the cluster&apos;s configuration and reads their heartbeats, so that the wait after a crash runs while the cluster is still fencing. It raises an alarm when a fenced node goes on writing, and sets the node attribute mmp-ready-POOL to say whether this node could start the pool. Run it as a clone. It never writes to a disk, and pools are just as safe without it.</longdesc>
  <shortdesc lang="en">Standby watch and fencing audit for ocf:mmp:pool</shortdesc>
  <parameters>
    <parameter name="on_intruder" reloadable="1">
      <longdesc lang="en">An intruder is a node that still writes heartbeats after it was fenced, or that has a pool which Pacemaker did not start there. With alarm, the controller reports it. With fence, it also has the intruder fenced, provided that the intruder is a node of this cluster and that this node has quorum. It then lets the pool start on the nodes where it was refused.</longdesc>
      <shortdesc lang="en">What to do about a node that has a pool and should not</shortdesc>
      <content type="select" default="alarm">
        <option value="alarm"/>
        <option value="fence"/>
      </content>
    </parameter>
    <parameter name="fence_limit" reloadable="1">
      <longdesc lang="en">It may be from 1 to 10. The count is shared by all controllers and outlasts reboots. It goes back to zero once the node has been back in the cluster for ten minutes without an alarm.</longdesc>
      <shortdesc lang="en">How many times one node may be fenced as an intruder</shortdesc>
      <content type="string" default="3"/>
    </parameter>
    <parameter name="metrics_file" reloadable="1">
      <longdesc lang="en">An absolute path that ends in .prom, in the folder of the node exporter&apos;s textfile collector. It is rewritten every five seconds, and removed when the controller stops.</longdesc>
      <shortdesc lang="en">File for Prometheus metrics</shortdesc>
      <content type="string"/>
    </parameter>
  </parameters>
  <actions>
    <action name="start" timeout="30s"/>
    <action name="stop" timeout="60s"/>
    <action name="monitor" timeout="20s" interval="10s" depth="0"/>
    <action name="reload-agent" timeout="20s"/>
    <action name="validate-all" timeout="20s"/>
    <action name="meta-data" timeout="5s"/>
  </actions>
</resource-agent>
