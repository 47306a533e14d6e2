<?xml version="1.0"?>
<resource-agent name="fence_mmp" shortdesc="Fence agent that evicts a node from pools of shared disks">
  <longdesc>Fences a node by evicting it from pools of ocf-mmp, through the disks alone. It succeeds only if the node provably cannot write to them: the storage refuses it, its lease has run out under a watchdog, or it had exported. It does not switch the node off, and protects nothing but the pools. Configure it with the meta attribute provides=unfencing.</longdesc>
  <vendor-url/>
  <parameters>
    <parameter name="action" unique="0" required="0">
      <getopt mixed="-o, --action=[action]"/>
      <content type="select" default="off">
        <option value="on"/>
        <option value="off"/>
        <option value="reboot"/>
        <option value="status"/>
        <option value="monitor"/>
        <option value="metadata"/>
        <option value="validate-all"/>
      </content>
      <shortdesc lang="en">What to do</shortdesc>
    </parameter>
    <parameter name="pool" unique="0" required="1">
      <getopt mixed="--pool=[pool]"/>
      <content type="string"/>
      <shortdesc lang="en">Names of the pools</shortdesc>
    </parameter>
    <parameter name="devices" unique="0" required="0">
      <getopt mixed="-d, --devices=[devices]"/>
      <content type="string"/>
      <shortdesc lang="en">Where to look for their disks</shortdesc>
    </parameter>
    <parameter name="plug" unique="0" required="0" obsoletes="port">
      <getopt mixed="-n, --plug=[plug]"/>
      <content type="string"/>
      <shortdesc lang="en">The node to act on, as the cluster names it</shortdesc>
    </parameter>
    <parameter name="port" unique="0" required="0" deprecated="1">
      <getopt mixed="--port=[port]"/>
      <content type="string"/>
      <shortdesc lang="en">The older name of plug</shortdesc>
    </parameter>
    <parameter name="nodename" unique="0" required="0">
      <getopt mixed="--nodename=[nodename]"/>
      <content type="string"/>
      <shortdesc lang="en">The same as plug</shortdesc>
    </parameter>
    <parameter name="delay" unique="0" required="0">
      <getopt mixed="--delay=[delay]"/>
      <content type="string" default="0"/>
      <shortdesc lang="en">How long to wait before an eviction</shortdesc>
    </parameter>
  </parameters>
  <actions>
    <action name="on" automatic="1"/>
    <action name="off"/>
    <action name="reboot"/>
    <action name="status"/>
    <action name="monitor"/>
    <action name="metadata"/>
    <action name="validate-all"/>
  </actions>
</resource-agent>
