rule_files: [../../xfs-health/cli/share/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - name: all is well for ten minutes, and then each thing goes wrong
    interval: 1m
    input_series:
      - {series: 'xfs_health_filesystem_verdict{path="/a",verdict="damaged"}', values: 0+0x10 1+0x20}
      - {series: 'xfs_health_filesystem_verdict{path="/a",verdict="healthy"}', values: 1+0x10 0+0x20}
      - {series: 'xfs_health_filesystem_data_unknown{path="/a"}', values: 0+0x10 1+0x20}
      - {series: 'xfs_health_mountpath_condemned{path="/a"}', values: 0+0x10 1+0x20}
      - {series: 'xfs_health_mountpath_state{path="/a",state="available"}', values: 1+0x10 0+0x20}
      - {series: 'xfs_health_mountpath_state{path="/a",state="absent"}', values: 0+0x10 1+0x2 0+0x17}
      - {series: 'xfs_health_mountpath_state{path="/a",state="suspect"}', values: 0+0x13 1+0x17}
      - {series: 'xfs_health_mountpath_checks_total{path="/a",verdict="healthy"}', values: 0+1x31}
      - {series: 'xfs_health_mountpath_checks_total{path="/a",verdict="warning"}', values: 0+0x10 1+0x20}
      - {series: 'xfs_health_mountpaths_available{path="/state"}', values: 2+0x10 1+0x20}
      - {series: 'xfs_health_mountpaths_required{path="/state"}', values: 2+0x31}
      - {series: 'xfs_health_watcher_running{command="monitor",path="/stopped"}', values: 1+0x10 0+0x20}
      - {series: 'xfs_health_watcher_heartbeat_timestamp_seconds{command="monitor",path="/killed"}', values: 0+60x10 600+0x20}
      - {series: 'xfs_health_pass_verdict{path="/a",kind="scan",verdict="damaged"}', values: 0+0x10 1+0x20}
      - {series: 'xfs_health_pass_waiting_since_timestamp_seconds{path="/a",kind="scan"}', values: 0+0x31}
      - {series: 'xfs_health_pass_interval_seconds{path="/a",kind="scan"}', values: 400+0x31}
      - {series: 'xfs_health_pass_covered{path="/a",kind="scan"}', values: 1+0x31}
    promql_expr_test:
      - {eval_time: 10m, expr: ALERTS, exp_samples: []}
    alert_rule_test:
      - {eval_time: 12m, alertname: MountpathUnreachable}
      - {eval_time: 12m, alertname: XfsHealthNotWatching}
      - eval_time: 11m
        alertname: XfsDamaged
        exp_alerts:
          - exp_labels: {severity: critical, path: /a, verdict: damaged}
            exp_annotations: {summary: "The XFS at /a is damaged. The monitor's log names the files."}
      - eval_time: 11m
        alertname: XfsDataUnknown
        exp_alerts:
          - exp_labels: {severity: warning, path: /a}
            exp_annotations: {summary: "File data on /a is in doubt. A clean xfs-health verify-media clears that."}
      - eval_time: 11m
        alertname: MountpathCondemned
        exp_alerts:
          - exp_labels: {severity: critical, path: /a}
            exp_annotations: {summary: "A check has disabled /a. xfs-health mountpath show says why."}
      - eval_time: 17m
        alertname: MountpathUnreachable
        exp_alerts:
          - exp_labels: {severity: warning, path: /a}
            exp_annotations: {summary: "/a is not mounted, or its disk hangs."}
      - eval_time: 12m
        alertname: MountpathChecksInDoubt
        exp_alerts:
          - exp_labels: {severity: warning, path: /a}
            exp_annotations: {summary: "A check of /a gave a warning, or could not tell."}
      - eval_time: 13m
        alertname: TooFewMountpaths
        exp_alerts:
          - exp_labels: {severity: critical, path: /state}
            exp_annotations: {summary: "Only 1 mountpaths are available."}
      - eval_time: 22m
        alertname: XfsHealthNotWatching
        exp_alerts:
          - exp_labels: {severity: warning, command: monitor, path: /stopped}
            exp_annotations: {summary: "xfs-health monitor has stopped for /stopped, so its metrics are stale."}
          - exp_labels: {severity: warning, command: monitor, path: /killed}
            exp_annotations: {summary: "xfs-health monitor has stopped for /killed, so its metrics are stale."}
      - eval_time: 11m
        alertname: XfsPassFoundDamage
        exp_alerts:
          - exp_labels: {severity: critical, path: /a, kind: scan, verdict: damaged}
            exp_annotations: {summary: "A scan has found damage on /a. Its log names the files."}
      - {eval_time: 13m, alertname: XfsPassOverdue}
      - eval_time: 14m
        alertname: XfsPassOverdue
        exp_alerts:
          - exp_labels: {severity: warning, path: /a, kind: scan}
            exp_annotations: {summary: "No scan of /a has been completed for twice its interval."}
