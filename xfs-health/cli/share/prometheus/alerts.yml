groups:
  - name: xfs-health
    rules:
      - alert: XfsDamaged
        expr: xfs_health_filesystem_verdict{verdict="damaged"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The XFS at {{ $labels.path }} is damaged. The monitor's log names the files."
      - alert: XfsDataUnknown
        expr: xfs_health_filesystem_data_unknown == 1
        labels: {severity: warning}
        annotations:
          summary: "File data on {{ $labels.path }} is in doubt. A clean xfs-health verify-media clears that."
      - alert: XfsMonitorBlind
        expr: xfs_health_filesystem_blind == 1
        labels: {severity: warning}
        annotations:
          summary: "Damage to {{ $labels.path }} could go unseen. The monitor's log says why."
      - alert: XfsPassFoundDamage
        expr: xfs_health_pass_verdict{verdict="damaged"} == 1
        labels: {severity: critical}
        annotations:
          summary: "A {{ $labels.kind }} has found damage on {{ $labels.path }}. Its log names the files."
      - alert: XfsPassOverdue
        expr: time() - xfs_health_pass_waiting_since_timestamp_seconds > 2 * xfs_health_pass_interval_seconds and xfs_health_pass_covered == 1
        labels: {severity: warning}
        annotations:
          summary: "No {{ $labels.kind }} of {{ $labels.path }} has been completed for twice its interval."
      - alert: XfsPassNotCovered
        expr: xfs_health_pass_covered == 0
        labels: {severity: info}
        annotations:
          summary: "No {{ $labels.kind }} of {{ $labels.path }} is possible. The patrol's log says why."
      - alert: MountpathCondemned
        expr: xfs_health_mountpath_condemned == 1
        labels: {severity: critical}
        annotations:
          summary: "A check has disabled {{ $labels.path }}. xfs-health mountpath show says why."
      - alert: MountpathUnreachable
        expr: sum without (state) (xfs_health_mountpath_state{state=~"pending|absent|unreachable|suspect"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.path }} is not mounted, or its disk hangs."
      - alert: MountpathChecksInDoubt
        expr: sum without (verdict) (increase(xfs_health_mountpath_checks_total{verdict=~"warning|inconclusive"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A check of {{ $labels.path }} gave a warning, or could not tell."
      - alert: TooFewMountpaths
        expr: xfs_health_mountpaths_available < xfs_health_mountpaths_required
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Only {{ $value }} mountpaths are available."
      - alert: XfsHealthNotWatching
        expr: xfs_health_watcher_running == 0 or time() - xfs_health_watcher_heartbeat_timestamp_seconds > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "xfs-health {{ $labels.command }} has stopped for {{ $labels.path }}, so its metrics are stale."
