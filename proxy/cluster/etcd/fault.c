#include "proxy/cluster/etcd/fault.h"

#include <stdarg.h>
#include <stdio.h>

static const char *const remedies[] = {
    [ETCD_FINE] = "",
    [ETCD_UNREACHABLE] = "Check that etcd runs and has a leader, and check cluster.etcd",
    [ETCD_TLS] = "Check cluster.etcd_ca_file and cluster.etcd_cert_file",
    [ETCD_CREDENTIALS] = "Check cluster.etcd_user, its password, and its rights to cluster.prefix",
    [ETCD_REFUSAL] = "See etcd's log, and `etcdctl alarm list`",
    [ETCD_NONSENSE] = "cluster.etcd must name client ports of etcd 3.4 or later",
    [ETCD_CLUTTER] = "Delete what does not belong under cluster.prefix, or choose another",
    [ETCD_NO_MEMORY] = "Lower cache.memory",
    [ETCD_NO_FILES] = "Then restart",
    [ETCD_NO_ADDRESS] = "Set cluster.advertise",
    [ETCD_NAME_TAKEN] = "Stop one of the two, or give each its own cluster.name",
    [ETCD_TOO_MANY_PRESENT] = "Stop one, or start another cluster with its own cluster.prefix",
    [ETCD_TOO_MANY_KNOWN] = "Forget nodes that are gone: etcdctl del PREFIX/roster/node/NAME",
};

struct etcd_fault etcd_fault_of(enum etcd_fault_kind kind, const char *cause, ...)
{
    struct etcd_fault fault = {.kind = kind};
    va_list arguments;
    va_start(arguments, cause);
    vsnprintf(fault.text, sizeof fault.text - strlen(". ") - strlen(remedies[kind]), cause,
              arguments);
    va_end(arguments);

    size_t length = 0;
    for (; fault.text[length]; length++) {
        if (fault.text[length] < ' ' || fault.text[length] > '~')
            fault.text[length] = '?';
    }
    snprintf(fault.text + length, sizeof fault.text - length, ". %s", remedies[kind]);
    return fault;
}
