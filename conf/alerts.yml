# Example alert rules for Prometheus. Name this file under rule_files, and scrape the admin port
# in a job called "wisecache". docs/administration.md describes the metrics.
groups:
  - name: wisecache
    rules:
      - alert: WisecacheDown
        expr: up{job="wisecache"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Check the service and its log."

      - alert: WisecacheStorageFailed
        expr: wisecache_store_state{state="failed"} == 1
        labels: {severity: critical}
        annotations:
          summary: Only memory is caching. Bring the members back and restart.

      - alert: WisecacheMemberLost
        expr: wisecache_member_state{state=~"missing|failed"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Member {{ $labels.member }} is lost. Replace it, and run wisecache rebuild."

      - alert: WisecacheMemberSlow
        expr: wisecache_member_slow == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Member {{ $labels.member }} is slow. Check its disk, or replace it."

      - alert: WisecacheDamageBeyondRepair
        expr: increase(wisecache_unrepairable_blocks_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: Parity could not repair some blocks. Check the disks, and run wisecache scrub.

      - alert: WisecacheDisksTooSlow
        expr: avg_over_time(wisecache_disk_queue_busy[30m]) > 0.9 and wisecache_delayed_pending > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Storing is always being put off. Add members, or use faster ones.

      - alert: WisecacheSlowDiskHits
        expr: >-
          histogram_quantile(0.95,
            rate(wisecache_reply_latency_seconds_bucket{outcome="disk_hit"}[10m])) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Disk hits are slow. Lower storage.queue_threshold, or raise cache.memory.

      - alert: WisecacheOriginsFailing
        expr: >-
          rate(wisecache_origin_errors_total[10m]) / rate(wisecache_origin_requests_total[10m]) > 0.2
          and increase(wisecache_origin_errors_total[10m]) > 20
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Many fetches fail. Check the uplink, the name servers and any parent proxy.

      - alert: WisecacheNodeOutOfCluster
        expr: wisecache_cluster_state{state=~"suspended|alone"} == 1 or wisecache_cluster_etcd_fault == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The node has lost etcd or its cluster. Run wisecache status, and check the network.

      - alert: WisecacheNodeSilent
        expr: wisecache_cluster_nodes{state="silent"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Another node is a member but does not answer. Check the way to its cluster.listen.

      - alert: WisecacheCaExpiring
        expr: wisecache_https_ca_remaining_seconds < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: The CA expires within 30 days, and HTTPS then goes uncached. Run wisecache ca renew, and reload.

      - alert: WisecacheCaOutgrown
        expr: wisecache_https_uncovered_hosts > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Some listed hosts are tunnelled, as the CA leaves them out. Run wisecache ca renew, and reload.

      - alert: WisecacheRefusingClients
        expr: increase(wisecache_connections_refused_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Clients are turned away. Raise proxy.max_connections, or the limit on open files.

      - alert: WisecacheLosingLogLines
        expr: increase(wisecache_log_lines_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Log lines are being dropped. Check the disk or the pipe that the logs go to.
