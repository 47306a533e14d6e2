<?xml version="1.0"?>
<resource-agent name="pool" version="1.0">
  <version>1.1</version>
  <longdesc lang="en">Holds a pool of shared disks on one node at a time, by writing heartbeats to the disks themselves. A start is refused while another node writes heartbeats, whatever the cluster or its fencing believes, and a node that loses the pool stops writing. Order this resource before whatever uses the disks, and colocate the two. Fencing is still needed. A pool that may have several owners runs as an anonymous clone, whose clone-max must be no higher than the pool&apos;s property owners.</longdesc>
  <shortdesc lang="en">Multi-modifier protection for shared disks</shortdesc>
  <parameters>
    <parameter name="pool" required="1" unique-group="pool">
      <longdesc lang="en">The name that was given to mmpctl create or mmpctl adopt.</longdesc>
      <shortdesc lang="en">Name of the pool</shortdesc>
      <content type="string"/>
    </parameter>
    <parameter name="devices" required="1" reloadable="1">
      <longdesc lang="en">Absolute paths of devices, image files, folders or globs, with blanks, commas or line breaks between them. Put quotes around a path that holds a blank or a comma. The pool&apos;s disks are recognised by the labels on them, so the order does not matter and other disks are passed over. A change applies from the next start.</longdesc>
      <shortdesc lang="en">Where to look for the pool&apos;s disks</shortdesc>
      <content type="string"/>
    </parameter>
    <parameter name="failmode" reloadable="1">
      <longdesc lang="en">A node has lost the pool when it sees another owner on the disks, or when a stall outlasts suspend_timeout. With continue, its writes fail and Pacemaker recovers the pool. With wait, all I/O is held until an operator steps in. That needs the dm gate, on-fail=block or ignore on the operations monitor and asyncmon, and on-fail=block on the stop of whatever uses the pool. With panic, the kernel crashes, so the node is fenced and the pool fails over.</longdesc>
      <shortdesc lang="en">What happens to I/O once this node has lost the pool</shortdesc>
      <content type="select" default="continue">
        <option value="continue"/>
        <option value="wait"/>
        <option value="panic"/>
      </content>
    </parameter>
    <parameter name="heartbeat_interval" reloadable="1">
      <longdesc lang="en">It may be from 100ms to 10min, and a bare number is in milliseconds. The node that has the pool rides out a storage stall of two intervals. After a crash, the next node waits a little over four intervals before it takes over. The default is the interval that is stored on the pool&apos;s disks.</longdesc>
      <shortdesc lang="en">Time between heartbeats</shortdesc>
      <content type="string"/>
    </parameter>
    <parameter name="gate">
      <longdesc lang="en">The gate is the device through which the pool&apos;s data is used. The dm gate uses device-mapper, and can hold I/O during a stall and let it go on afterwards. The fs gate shuts down ext4 and XFS instead, which cannot be undone. auto takes dm if the node has it and otherwise fs, and never none. With none, a second node is still refused and a fault is still reported, but nothing stops the writes of a node that has lost the pool.</longdesc>
      <shortdesc lang="en">What stops the writes of a node that has lost the pool</shortdesc>
      <content type="select" default="auto">
        <option value="auto"/>
        <option value="dm"/>
        <option value="fs"/>
        <option value="none"/>
      </content>
    </parameter>
    <parameter name="suspend_timeout" reloadable="1">
      <longdesc lang="en">When no heartbeat has reached the disks for three intervals, the pool is suspended: it holds its I/O, and resumes when the disks are back. If the suspension lasts longer than this, the pool counts as lost and the failmode applies. A bare number is in seconds. 0 or infinity waits for ever.</longdesc>
      <shortdesc lang="en">How long a storage stall may last</shortdesc>
      <content type="string" default="60s"/>
    </parameter>
    <parameter name="watchdog">
      <longdesc lang="en">A device such as /dev/watchdog. It resets the node if the heartbeats have stopped for three intervals and the gate has not closed, as when the processes that would close it are frozen. true means /dev/watchdog. Several pools can share one device, but they cannot share it with sbd.</longdesc>
      <shortdesc lang="en">Watchdog device</shortdesc>
      <content type="string" default="false"/>
    </parameter>
    <parameter name="owner_wait" reloadable="1">
      <longdesc lang="en">By default, start fails as soon as it sees a heartbeat of another node. With this parameter it keeps watching, in case that node lets go. A bare number is in seconds. The wait is cut short to fit the time-out of start.</longdesc>
      <shortdesc lang="en">How long start waits for another node to give the pool up</shortdesc>
      <content type="string" default="0s"/>
    </parameter>
    <parameter name="device_wait" reloadable="1">
      <longdesc lang="en">By default start waits for the disks of the pool for as long as its time-out allows. Once it has enough of them, it waits 2 s more for the others, and then goes on without them. A bare number is in seconds. With 0, a node that does not see the disks fails at once.</longdesc>
      <shortdesc lang="en">How long start waits for disks that are late</shortdesc>
      <content type="string"/>
    </parameter>
    <parameter name="on_gate_failure" reloadable="1">
      <longdesc lang="en">A gate that has not closed may still let writes reach the disks. With report, that is logged and the resource fails, unless the only cause is a stalled disk, after which the pool can still resume. With panic, the kernel crashes.</longdesc>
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
      <longdesc lang="en">It is needed only if several pools have the same name, and picks one of them. mmpctl inspect shows it.</longdesc>
      <shortdesc lang="en">Unique id of the pool</shortdesc>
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
