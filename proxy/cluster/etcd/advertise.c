#include "proxy/cluster/etcd/advertise.h"

static bool choose_address(const struct config *config, const struct address *local,
                           struct address *address)
{
    const struct address_list *listen = &config->cluster.listen;
    bool is_auto = config->cluster.advertise.any.sa_family == AF_UNSPEC;
    *address = is_auto ? listen->items[0] : config->cluster.advertise;
    if (!address_is_unspecified(address))
        return true;
    for (const struct address *a = listen->items; a < listen->items + listen->count; a++) {
        if (address_is_unspecified(a) && a->any.sa_family == local->any.sa_family) {
            *address = *local;
            address_set_port(address, address_port(a));
            return true;
        }
    }
    return false;
}

bool etcd_advertise_choose(const struct config *config, const struct address *local,
                           struct address *address, char name[NODE_NAME_MAX + 1],
                           struct etcd_fault *fault)
{
    char text[ADDRESS_TEXT_MAX];
    if (!choose_address(config, local, address)) {
        *fault = etcd_fault_of(ETCD_NO_ADDRESS,
                               "etcd is reached from %s, which cluster.listen does not cover",
                               address_format_ip(local, text));
        return false;
    }
    str_copy(name, NODE_NAME_MAX + 1,
             str_of(config->cluster.name ? config->cluster.name : address_format(address, text)));
    return true;
}

bool etcd_advertise_is_hidden(const struct etcd_listing *listing, const struct address *etcd)
{
    bool has_remote = !address_is_loopback(etcd);
    for (const struct node *node = listing->nodes; node < listing->nodes + listing->count; node++)
        has_remote |= node->is_present && !address_is_loopback(&node->address);
    return has_remote && address_is_loopback(&listing->self->address);
}
