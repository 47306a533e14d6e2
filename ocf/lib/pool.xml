<?xml version="1.0"?>
<resource-agent name="pool" version="1.0">
  <version>1.1</version>
  <longdesc lang="en">Holds a pool of shared disks on one node at a time, by heartbeats on the disks themselves. Start is refused while another node beats, whatever the cluster or its fencing believes, and a node that loses the pool stops writing. Order it before, and colocate it with, whatever uses the disks. Fencing is still needed. A pool that may have several owners runs as an anonymous clone, with clone-max no higher than its owners.</longdesc>
  <shortdesc lang="en">Multi-modifier protection for shared disks</shortdesc>
  <parameters>
    <parameter name="pool" required="1" unique-group="pool">
      <longdesc lang="en">The name that was given to mmpctl create or mmpctl adopt.</longdesc>
      <shortdesc lang="en">Name of the pool</shortdesc>
      <content type="string"/>
    </parameter>
    <parameter name="devices" required="1" reloadable="1">
      <longdesc lang="en">Absolute paths of devices, image files, folders or globs, with blanks, commas or line breaks between them. Put quotes around a path that holds a blank or a comma. Members are recognised by their labels, so the order does not matter and other disks are passed over. A change applies from the next start.</longdesc>
      <shortdesc lang="en">Where to look for its disks</shortdesc>
      <content type="string"/>
    </parameter>
    <parameter name="failmode" reloadable="1">
      <longdesc lang="en">continue fails writes, and Pacemaker recovers the pool. wait holds all I/O for an operator. It needs the dm gate, on-fail=block or ignore on the operations monitor and asyncmon, and on-fail=block on the stop of whatever uses the pool. panic crashes the kernel, so the node is fenced and the pool fails over.</longdesc>
      <shortdesc lang="en">What happens to I/O once the pool is lost</shortdesc>
      <content type="select" default="continue">
        <option value="continue"/>
        <option value="wait"/>
        <option value="panic"/>
      </content>
    </parameter>
    <parameter name="heartbeat_interval" reloadable="1">
      <longdesc lang="en">From 100ms to 10min. A bare number is in milliseconds. The owner rides out a stall of two intervals, and a takeover after a crash waits a little over four. By default the interval that the pool was created with.</longdesc>
      <shortdesc lang="en">Time between heartbeats</shortdesc>
      <content type="string"/>
    </parameter>
    <parameter name="gate">
      <longdesc lang="en">dm is device-mapper, which can hold I/O and resume. fs shuts down ext4 and XFS for good. auto takes the stronger one that the node has, and never none. With none, a second import is refused and a fault is reported, but nothing stops the writes of a node that has lost the pool.</longdesc>
      <shortdesc lang="en">What stops the writes</shortdesc>
      <content type="select" default="auto">
        <option value="auto"/>
        <option value="dm"/>
        <option value="fs"/>
        <option value="none"/>
      </content>
    </parameter>
    <parameter name="suspend_timeout" reloadable="1">
      <longdesc lang="en">A pool whose lease has lapsed holds its I/O and resumes when the disks are back. After this long it counts as lost, and the failmode applies. A bare number is in seconds. 0 or infinity waits for ever.</longdesc>
      <shortdesc lang="en">How long a storage stall may last</shortdesc>
      <content type="string" default="60s"/>
    </parameter>
    <parameter name="watchdog">
      <longdesc lang="en">A device such as /dev/watchdog, which resets the node if the lease ends and nothing is left to close the gate. true means /dev/watchdog. Pools can share one device, but not with sbd.</longdesc>
      <shortdesc lang="en">Watchdog device</shortdesc>
      <content type="string" default="false"/>
    </parameter>
    <parameter name="owner_wait" reloadable="1">
      <longdesc lang="en">By default start fails as soon as it sees a heartbeat of another node. With this, it keeps watching. A bare number is in seconds. The wait is cut short to fit the time-out of start.</longdesc>
      <shortdesc lang="en">How long start waits for a live owner to let go</shortdesc>
      <content type="string" default="0s"/>
    </parameter>
    <parameter name="device_wait" reloadable="1">
      <longdesc lang="en">By default start waits for the disks of the pool for as long as its time-out allows. Once it has enough of them, it waits 2 s more for the others, and then goes on without them. A bare number is in seconds. With 0, a node that does not see the disks fails at once.</longdesc>
      <shortdesc lang="en">How long start waits for disks that are late</shortdesc>
      <content type="string"/>
    </parameter>
    <parameter name="on_gate_failure" reloadable="1">
      <longdesc lang="en">report logs it and fails the resource. panic crashes the kernel.</longdesc>
      <shortdesc lang="en">What to do if the gate cannot be closed in time</shortdesc>
      <content type="select" default="report">
        <option value="report"/>
        <option value="panic"/>
      </content>
    </parameter>
    <parameter name="read_only">
      <longdesc lang="en">The data appears read-only, nothing is written to the disks, and the pool stays free for a writer on another node. So the data may change while it is read. Such a resource may be a clone. Keep it off the node that writes.</longdesc>
      <shortdesc lang="en">Only read the pool</shortdesc>
      <content type="string" default="false"/>
    </parameter>
    <parameter name="guid">
      <longdesc lang="en">Picks one of several pools with the same name. mmpctl inspect shows it.</longdesc>
      <shortdesc lang="en">GUID of the pool</shortdesc>
      <content type="string"/>
    </parameter>
  </parameters>
  <actions>
    <action name="start" timeout="60s"/>
    <action name="stop" timeout="60s"/>
    <action name="monitor" timeout="20s" interval="10s" depth="0"/>
    <action name="asyncmon" timeout="20s"/>
    <action name="reload-agent" timeout="60s"/>
    <action name="validate-all" timeout="20s"/>
    <action name="meta-data" timeout="5s"/>
  </actions>
</resource-agent>
