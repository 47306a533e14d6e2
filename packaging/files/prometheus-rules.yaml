# Alerting rules for the metrics of ocf-mmp. Name this file under rule_files in prometheus.yml.
# docs/monitoring.md explains each alert. "critical" means that data is at risk or out of reach now.
groups:
  - name: ocf-mmp
    rules:
      - alert: MmpIntruder
        expr: mmp_alarm == 1
        labels: { severity: critical }
        annotations:
          summary: 'A node that should not have {{ $labels.pool }} is writing to it ({{ $labels.kind }}).'
          description: 'Run mmpctl status on {{ $labels.instance }}. It names the node. If it was fenced, power it off by hand.'

      - alert: MmpIntruderSeen
        expr: increase(mmp_controller_alarms_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: 'The controller on {{ $labels.instance }} has raised an alarm in the last 15 minutes.'
          description: 'Its log names the node and the pool. Check the fencing even if the alarm has ended.'

      - alert: MmpLateWrites
        expr: mmp_pool_late_writes == 1
        labels: { severity: critical }
        annotations:
          summary: 'A node may have written to {{ $labels.pool }} after it had lost the pool.'
          description: 'Run mmpctl status {{ $labels.pool }} on {{ $labels.instance }}, and check the data.'

      - alert: MmpPoolLost
        expr: mmp_pool_state{state=~"faulted|died|unresponsive"} == 1
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.pool }} is in the state {{ $labels.state }} on {{ $labels.instance }}.'
          description: 'mmpctl status {{ $labels.pool }} gives the cause, and says what to do.'

      - alert: MmpPoolSuspended
        expr: mmp_pool_state{state="suspended"} == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot write heartbeats to {{ $labels.pool }}, and holds its I/O.'
          description: 'Restore the paths to the disks. mmpctl status {{ $labels.pool }} names those that do not answer.'

      - alert: MmpPoolDegraded
        expr: mmp_pool_state{state="degraded"} == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.pool }} is degraded on {{ $labels.instance }}.'
          description: 'mmpctl status {{ $labels.pool }} gives the cause, and says what to do.'

      - alert: MmpLeaseLapsed
        expr: increase(mmp_pool_suspensions_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: 'The storage of {{ $labels.pool }} has stalled for longer than its heartbeat interval allows.'
          description: 'mmpctl history {{ $labels.pool }} shows the stall. mmpctl doctor says which interval rides out a path failover.'

      - alert: MmpDiskOutOfDate
        expr: mmp_device_needs_resync == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.device }} of {{ $labels.pool }} has missed writes, or has gone back in time.'
          description: 'mmpctl status {{ $labels.pool }} says how to bring it up to date.'

      - alert: MmpReservationNotEnforced
        expr: mmp_pool_reservation_enforced < mmp_pool_reservation_on
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: 'The storage does not refuse the writes of other nodes on every disk of {{ $labels.pool }}.'
          description: 'Run mmpctl reservations {{ $labels.pool }} on {{ $labels.instance }}.'

      - alert: MmpOwnerSilent
        expr: mmp_pool_owners_silent > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: 'An owner of the shared pool {{ $labels.pool }} has stopped writing heartbeats.'
          description: 'mmpctl status {{ $labels.pool }} on {{ $labels.instance }} names it. See that it has been fenced.'

      - alert: MmpNodeEvicted
        expr: mmp_pool_evicted_nodes > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'A node is evicted from {{ $labels.pool }}, and cannot take it over.'
          description: 'Restart that node, or let it in again with mmpctl readmit.'

      - alert: MmpStandbyNotReady
        expr: mmp_standby_ready == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} could not take {{ $labels.pool }} over.'
          description: 'mmpctl watch {{ $labels.pool }} on that node says what is missing.'

      - alert: MmpControllerBlind
        expr: mmp_controller_cluster_readable == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The controller on {{ $labels.instance }} cannot read Pacemaker, so it cannot tell when fencing has failed.'
          description: 'mmpctl status on that node gives the cause.'

      - alert: MmpMetricsStale
        expr: time() - node_textfile_mtime_seconds{file=~"(.*/)?mmp\\.prom"} > 60
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: 'The metrics of ocf-mmp on {{ $labels.instance }} are out of date, so its other alerts cannot fire.'
          description: 'Check the controller on that node, or the timer that runs mmpctl metrics.'

      # A controller that stops removes its file, so the rule above has nothing to go by.
      - alert: MmpMetricsGone
        expr: max_over_time(mmp_controller_up[1d]) unless mmp_controller_up
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has stopped reporting the metrics of ocf-mmp.'
          description: 'Check that the node is up, and that the controller runs on it.'
