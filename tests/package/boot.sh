#!/bin/sh
# Becomes a systemd that knows only wisecache's unit, on an overlay that forgets all changes.
# usage: boot.sh FOLDER DEB    (as process 1 of new namespaces, in a cgroup of its own)
set -eu
[ $$ = 1 ] || exit 2
mount -t tmpfs tmpfs "$1"
mkdir "$1/changes" "$1/work" "$1/root"
mount -t overlay -o "lowerdir=/,upperdir=$1/changes,workdir=$1/work" overlay "$1/root"
cd "$1/root"
cp "$2" wisecache.deb

mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
for folder in dev run tmp; do
    mount -t tmpfs -o mode=755 tmpfs $folder
done
chmod 1777 tmp
cp -a /dev/null /dev/zero /dev/full /dev/random /dev/urandom /dev/tty dev
mkdir dev/pts dev/shm
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx

mkdir old
pivot_root . old
umount -l /old

# From here on, / is the overlay.
rm -f /usr/sbin/policy-rc.d # container images forbid packages to start services
rm -rf /etc/systemd/system /lib/systemd/system /usr/local/lib/systemd/system
mkdir -p /etc/systemd/system/wisecache.service.d /lib/systemd/system
for target in sysinit basic multi-user shutdown; do
    printf '[Unit]\nDefaultDependencies=no\n' >/lib/systemd/system/$target.target
done
printf '[Service]\nStandardOutput=append:/run/unit.log\n' \
    >/etc/systemd/system/wisecache.service.d/log.conf
exec env -i container=other SYSTEMD_GENERATOR_PATH=/none SYSTEMD_ENVIRONMENT_GENERATOR_PATH=/none \
    /lib/systemd/systemd --system --unit=basic.target --log-target=null
