"""Debian's Squid, Traffic Server and nginx, set up as a careful operator would."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from .process import Process, find_program
from .proxy import START_SECONDS, Placement, Proxy, Settings
from .tls import nginx_temporary_paths


class Squid(Proxy):
    user = "proxy"

    def __init__(self, settings: Settings, placement: Placement, program: Path | None = None):
        super().__init__(settings, placement)
        self.program = (program or Path(find_program("squid"))).resolve()

    @staticmethod
    def has_openssl(program: Path | None) -> bool:
        """Debian's package squid lacks it, and squid-openssl has it."""
        version = subprocess.run([program or find_program("squid"), "-v"],
                                 capture_output=True, text=True, check=False)
        return "--with-openssl" in version.stdout

    def configure(self) -> Sequence[str | Path]:
        settings = self.settings
        count = settings.squid_stores
        # By default it sends whole batches of objects to one store, and leaves the others idle.
        choice = "store_dir_select_algorithm round-robin" if count > 1 else ""
        folders = "16 256" if count == 1 else "4 16"
        stores = "\n".join(f"cache_dir aufs {self.cache}/disk{i} {settings.disk_mb // count} "
                           f"{folders}" for i in range(count))
        directives = "\n".join(settings.squid_directives)
        config = self.folder / "squid.conf"
        config.write_text(f"""\
http_port 127.0.0.1:{self.port}
http_access allow localhost
http_access deny all
cache_mem {settings.memory_mb} MB
maximum_object_size 1 GB
maximum_object_size_in_memory 4 MB
{directives}
{stores}
{choice}
access_log {f"daemon:{self.access_log}" if settings.access_log else "none"}
cache_log {self.folder}/log/cache.log
pid_filename {self.folder}/squid.pid
coredump_dir {self.folder}
netdb_filename none
pinger_enable off
dns_nameservers 127.0.0.1
udp_incoming_address 127.0.0.1
visible_hostname peer
max_filedescriptors 16384
shutdown_lifetime 0 seconds
{self._decryption()}""")
        # The name keeps its shared memory apart from that of any other Squid.
        command = [str(self.program), "-N", "-n", f"bench{self.port}", "-f", str(config)]
        if not (self.cache / "disk0").exists():
            Process([*command, "-z"], self.folder / "output", self.cores).finish(START_SECONDS)
        return command

    def _decryption(self) -> str:
        """It bumps at the first step, and so asks the origin nothing for a hit."""
        if not self.tls:
            return ""
        issuer = self.tls.intermediate
        return f"""\
http_port 127.0.0.1:{self.tls_port} ssl-bump tls-cert={issuer.file} tls-key={issuer.key}
sslcrtd_program {self.program.parents[1]}/lib/squid/security_file_certgen
ssl_bump bump all
tls_outgoing_options cafile={self.tls.root.file}
"""

    def ready(self) -> bool:
        """It listens before it has read its store, and stores nothing until then."""
        log = self.folder / "log" / "cache.log"
        text = log.read_text(errors="replace") if log.exists() else ""
        latest_run = text.rpartition("Starting Squid Cache")[2]
        return "Completed Validation" in latest_run and super().ready()


class TrafficServer(Proxy):
    user = "trafficserver"
    uses_page_cache = False  # it opens its store with O_DIRECT

    def configure(self) -> Sequence[str | Path]:
        program = find_program("traffic_server")
        etc, run = self.folder / "etc", self.folder / "run"
        shutil.copytree("/etc/trafficserver", etc, dirs_exist_ok=True)
        self.make_folders(etc, run)
        (etc / "storage.config").write_text(f"{self.cache} {self.settings.disk_mb}M\n")
        with (etc / "records.config").open("a") as records:
            for name, value in self._records().items():
                kind = "INT" if isinstance(value, int) else "STRING"
                records.write(f"CONFIG proxy.config.{name} {kind} {value}\n")
        if self.settings.access_log:
            self._log_as_text(etc / "logging.yaml")
        layout = self.folder / "runroot.yaml"
        layout.write_text(f"""\
prefix: /usr
exec_prefix: /usr
bindir: /usr/bin
sbindir: /usr/sbin
sysconfdir: {etc}
datadir: {self.cache}
includedir: /usr/include
libdir: /usr/lib/trafficserver
libexecdir: /usr/lib/trafficserver/modules
localstatedir: {run}
runtimedir: {run}
logdir: {self.access_log.parent}
cachedir: {self.cache}
""")
        return [program, f"--run-root={layout}"]

    def _records(self) -> dict[str, int | str]:
        return {
            "http.server_ports": f"{self.port}:ip-in=127.0.0.1",
            "http.connect_ports": str(self.origin_port),
            "url_remap.remap_required": 0,
            "reverse_proxy.enabled": 0,
            "exec_thread.autoconfig": 0,
            "exec_thread.limit": self.settings.loops,
            "exec_thread.affinity": 0,
            "cache.ram_cache.size": self.settings.memory_mb << 20,
            "log.logging_enabled": 3 if self.settings.access_log else 0,
            "net.connections_throttle": 15000,
            "http.wait_for_cache": 1,
            "dns.nameservers": "127.0.0.1",
            "dns.resolv_conf": "NULL",
            "admin.user_id": "trafficserver" if os.geteuid() == 0 else "#-1",
        }

    def _log_as_text(self, config: Path) -> None:
        config.write_text(f"""\
logging:
  formats:
    - name: squid
      format: '%<cqtq> %<ttms> %<chi> %<crc>/%<pssc> %<psql> %<cqhm> %<cquc> - %<phr>/- %<psct>'
  logs:
    - {{filename: {self.access_log.name}, format: squid, mode: ascii}}
""")

    def ready(self) -> bool:
        """It moves its threads to cores of its own choice, so they are pinned once more."""
        if not super().ready():
            return False
        for pid in self.process.pids():
            for thread in os.listdir(f"/proc/{pid}/task"):
                os.sched_setaffinity(int(thread), self.cores)
        return True


class Nginx(Proxy):
    """It has no memory cache of its own, and serves hits from the page cache."""

    user = "nobody"
    wants_connect = False  # it has none, and stands in for the origin

    def configure(self) -> Sequence[str | Path]:
        settings, folder = self.settings, self.folder
        origin = f"127.0.0.1:{self.origin_port}"
        config = folder / "nginx.conf"
        config.write_text(f"""\
daemon off; worker_processes {settings.loops}; worker_rlimit_nofile 16384;
pid {folder}/nginx.pid; error_log stderr;
events {{ worker_connections 15000; }}
http {{
  access_log {f"{self.access_log} combined buffer=64k" if settings.access_log else "off"};
  sendfile on; tcp_nopush on; keepalive_requests 100000000; open_file_cache max=4000;
  {nginx_temporary_paths(folder)}
  proxy_cache_path {self.cache} levels=1:2 keys_zone=all:128m max_size={settings.disk_mb}m
    inactive=1d use_temp_path=off;
  upstream 127.0.0.1 {{ server {origin}; keepalive 256; keepalive_requests 100000000; }}
  map $http_host $origin {{ {origin} 127.0.0.1; default $http_host; }}
  server {{
    listen 127.0.0.1:{self.port} backlog=4096 {"reuseport" if settings.loops > 1 else ""};
    location / {{
      proxy_pass http://$origin; proxy_http_version 1.1;
      proxy_set_header Connection ""; proxy_set_header Host $http_host;
      proxy_cache all; proxy_cache_key $http_host$request_uri; proxy_cache_revalidate on;
    }}
  }}
{self._tls_server()}}}
""")
        return [find_program("nginx"), "-e", "stderr", "-c", config]

    def _tls_server(self) -> str:
        if not self.tls:
            return ""
        return f"""\
  upstream secure {{ server 127.0.0.1:{self.tls.port}; }}
  server {{
    listen 127.0.0.1:{self.tls_port} ssl backlog=4096;
    {self.tls.nginx_directives()}
    location / {{
      proxy_pass https://secure; proxy_http_version 1.1;
      proxy_cache all; proxy_cache_key $http_host$request_uri; proxy_cache_revalidate on;
    }}
  }}
"""


PEERS: dict[str, type[Proxy]] = {"nginx": Nginx, "ats": TrafficServer, "squid": Squid}
