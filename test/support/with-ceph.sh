#!/usr/bin/env bash
# Runs a command beside a one-node Ceph cluster that keeps its data in memory and listens on loopback alone.
# CEPH_ENDPOINT then names its S3 gateway, which has the users "owner" and "guest". Each one's secret is "secret".
# Ceph's own default, CEPH_NODELAY=0, holds up most replies by 40 ms, as a distant server would.
set -euo pipefail

home=$(mktemp -d)
daemons=()
trap 'kill -9 "${daemons[@]}" 2>/dev/null; wait 2>/dev/null; rm -rf "$home"' EXIT
daemon() {
  "$@" -f >>"$home/log" 2>&1 &
  daemons+=($!)
}
free_port() { node -e 'const server = net.createServer().listen(0, "127.0.0.1", () => { process.stdout.write(String(server.address().port)); server.close(); })'; }
new_id() { node -p 'crypto.randomUUID()'; }

cluster=$(new_id) disk=$(new_id) monitor=v2:127.0.0.1:$(free_port) gateway=127.0.0.1:$(free_port)
export CEPH_CONF=$home/ceph.conf CEPH_ENDPOINT=http://$gateway
mkdir "$home"/{mon,osd,rgw}
{
  echo "[global]"
  printf '%s = %s\n' fsid "$cluster" mon_host "$monitor" ms_bind_msgr1 false ms_mon_client_mode crc
  printf '%s = 127.0.0.1\n' public_addr cluster_addr
  printf 'auth_%s_required = none\n' cluster service client
  printf "%s = $home\n" run_dir crash_dir
  printf "%s = $home/log\n" log_file mon_cluster_log_file
  for kind in mon osd rgw; do echo "${kind}_data = $home/$kind"; done
  # One copy of everything, in few placement groups, so that it is ready in seconds.
  printf 'osd_pool_default_%s = %s\n' size 1 min_size 1 pg_num 2 pgp_num 2 pg_autoscale_mode off
  printf '%s = %s\n' mon_allow_pool_size_one true osd_crush_chooseleaf_type 0 paxos_propose_interval 0.05 \
    mon_data_avail_crit 1 osd_class_update_on_start false osd_objectstore memstore memstore_device_bytes $((2 ** 32)) \
    rgw_enable_apis s3 rgw_frontends "beast endpoint=$gateway tcp_nodelay=${CEPH_NODELAY:-1}" rgw_thread_pool_size 64
} >"$CEPH_CONF"

start() {
  monmaptool --create --fsid "$cluster" --addv only "[$monitor]" "$home/monmap" &&
    ceph-mon --id only --mkfs --monmap "$home/monmap" &&
    daemon ceph-mon --id only &&
    timeout 60 ceph osd new "$disk" &&
    ceph-osd --id 0 --mkfs --osd-uuid "$disk" &&
    daemon ceph-osd --id 0 &&
    daemon radosgw --name client.gateway &&
    timeout 180 bash -c "until : 2>/dev/null </dev/tcp/${gateway/://}; do sleep 0.2; done" &&
    for user in owner guest; do
      timeout 60 radosgw-admin user create --uid $user --display-name $user --access-key $user --secret secret || return
    done
}
if ! start >>"$home/log" 2>&1; then
  tail -n 40 "$home/log" >&2
  echo "Ceph did not start" >&2
  exit 1
fi
"$@"
