"""Run a command inside a real SMB or NFS mount, without a file server at hand.

    python benchmarks/faults/guest.py smb python benchmarks/faults/share.py --folder /mnt/share

The server and the kernel's own client both run in a User Mode Linux guest whose only network is its
loopback. The guest sees this machine's files read-only. The mount is /mnt/share, and /mnt/export is
the same folder on the server's side. Needs Debian and root; its packages are unpacked into a cache
folder, and nothing is installed.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from platformdirs import user_cache_path

PACKAGES = ["user-mode-linux", "busybox", "kmod", "samba", "nfs-kernel-server"]
STARTED, ENDED = "== started", "== ended with "

BOOT = """#!/bin/bash
export PATH={path}:{tools}/usr/sbin:{tools}/sbin:/usr/sbin:/sbin
export HOME=/mnt/home TMPDIR=/mnt/scratch NUMBA_CACHE_DIR=/mnt/scratch DANDI_NO_ET=1 NO_ET=1
mount -t proc none /proc
mkdir -p /dev/shm
for place in /mnt /run /var/lib /var/log /dev/shm; do mount -t tmpfs none $place; done
mkdir /mnt/home /mnt/scratch /mnt/export /mnt/share
{tools}/bin/busybox ip link set lo up
load() {{ {tools}/modprobe --all --quiet --dirname {tools} "$@"; }}
serve() {{ LD_LIBRARY_PATH={libraries} "$@"; }}
retry() {{ for _ in {{1..30}}; do "$@" && return; sleep 1; done; false; }}
{mount} && cd {folder} && echo "{started}" && {command}
echo "{ended}$?"
{tools}/bin/busybox poweroff -f
"""

SMB = """
load cifs nls_utf8 hmac md5 sha256 sha512 cmac aes_generic ecb ctr ccm gcm ghash-generic
mkdir -p /run/samba /var/log/samba /var/lib/samba/private
cat > /run/smb.conf <<END
[global]
server role = standalone server
smb ports = 445
cache directory = /var/lib/samba
map to guest = Bad User
guest account = root
[data]
path = /mnt/export
writable = yes
guest ok = yes
END
serve smbd --daemon --configfile /run/smb.conf
retry mount -i -t cifs //127.0.0.1/data /mnt/share -o ip=127.0.0.1,username=guest,password="""

NFS = """
load nfsd nfsv4
mount -t tmpfs none /mnt/export
mount -t nfsd none /proc/fs/nfsd
mkdir -p /var/lib/nfs/v4recovery && touch /var/lib/nfs/etab /var/lib/nfs/rmtab
serve exportfs -i -o rw,fsid=0,no_root_squash,no_subtree_check 127.0.0.1:/mnt/export
serve rpc.mountd --no-nfs-version 2 --no-nfs-version 3
serve rpc.nfsd --no-nfs-version 3 --grace-time 10 --lease-time 10
retry mount -i -t nfs4 127.0.0.1:/ /mnt/share -o vers=4.2,addr=127.0.0.1,clientaddr=127.0.0.1"""


def unpacked_tools() -> Path:
    tools = user_cache_path("nwb-explore-guest")
    if (tools / "modprobe").exists():
        return tools
    (tools / "debs/partial").mkdir(parents=True, exist_ok=True)
    download = ["install", "-y", "--download-only", "--reinstall", "--no-install-recommends"]
    subprocess.run(["apt-get", "-qq", "update"], check=True)
    subprocess.run(
        ["apt-get", "-qq", *download, "-o", f"Dir::Cache::archives={tools}/debs", *PACKAGES],
        check=True,
    )
    for package in tools.glob("debs/*.deb"):
        subprocess.run(["dpkg", "--extract", package, tools], check=True)
    (modules,) = tools.glob("usr/lib/uml/modules/*")
    (tools / "lib/modules").mkdir(parents=True, exist_ok=True)
    modules.rename(tools / "lib/modules" / modules.name)
    (tools / "depmod").symlink_to("bin/kmod")
    subprocess.run([tools / "depmod", "--basedir", tools, modules.name], check=True)
    (tools / "modprobe").symlink_to("bin/kmod")
    return tools


def boot_script(tools: Path, protocol: str, command: list[str]) -> str:
    libraries = [*tools.glob("**/lib/*-linux-gnu"), *tools.glob("usr/lib/*-linux-gnu/samba")]
    return BOOT.format(
        path=shlex.quote(f"{Path(sys.executable).parent}:{os.environ['PATH']}"),
        tools=tools,
        libraries=":".join(map(str, libraries)),
        mount={"smb": SMB, "nfs": NFS}[protocol],
        folder=shlex.quote(str(Path.cwd())),
        command=shlex.join(command),
        started=STARTED,
        ended=ENDED,
    )


def run_guest(tools: Path, init: Path) -> int:
    """Boot, and pass on what the command prints. The kernel's own lines show only on a failure."""
    options = ["mem=4G", "rootfstype=hostfs", "ro", "quiet", "con=null", "con0=null,fd:1"]
    kernel = [tools / "usr/bin/linux.uml", *options, f"uml_dir={init.parent}", f"init={init}"]
    boot_log, is_running, code = [], False, 1
    with subprocess.Popen(
        kernel,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
        errors="replace",
    ) as guest:
        for line in guest.stdout:
            if line.startswith(ENDED):
                code = int(line.removeprefix(ENDED))
                break
            if is_running:
                print(line, end="", flush=True)
            else:
                boot_log.append(line)
                is_running = line.startswith(STARTED)
        guest.stdout.read()
    if not is_running:
        print("The share could not be mounted:\n", *boot_log[-20:], file=sys.stderr)
    return code


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("protocol", choices=["smb", "nfs"])
    parser.add_argument("command", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    tools = unpacked_tools()
    with tempfile.TemporaryDirectory() as folder:
        init = Path(folder, "init")
        init.write_text(boot_script(tools, options.protocol, options.command))
        init.chmod(0o755)
        return run_guest(tools, init)


if __name__ == "__main__":
    sys.exit(main())
