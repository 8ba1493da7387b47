#include "proxy/client/permission.h"

bool permission_for_client(const struct config *config, const struct address *client,
                           struct problem *problem)
{
    char text[ADDRESS_TEXT_MAX];
    return network_list_contains(&config->proxy.allow, client) ||
           problem_set(problem, 403, "Your address, %s, is not in the proxy's allow list.",
                       address_format_ip(client, text));
}

bool permission_for_purge(const struct config *config, const struct address *client,
                          struct problem *problem)
{
    char text[ADDRESS_TEXT_MAX];
    return network_list_contains(&config->proxy.purge_allow, client) ||
           problem_set(problem, 403, "Your address, %s, is not in proxy.purge_allow.",
                       address_format_ip(client, text));
}

bool permission_for_form(const struct request *request, bool is_intercepted,
                         struct problem *problem)
{
    if (request->form == TARGET_ORIGIN && !is_intercepted)
        return problem_set(problem, 400,
                           "This is a proxy, and the request names no server. Set this address as "
                           "your proxy, and do not open it as a web site.");
    /* That listener asks for no password, so it must not be a second proxy port. */
    if (is_intercepted && (request->method == METHOD_CONNECT || request->url.scheme != SCHEME_HTTP))
        return problem_set(problem, 403, "This port takes plain HTTP requests only.");
    return true;
}

bool permission_for_target(const struct config *config, struct str name,
                           const struct request *request, struct problem *problem)
{
    if (request_has_visited(request, name))
        return problem_set(problem, 508,
                           "The request is in a forwarding loop: it has passed this proxy before.");
    uint16_t port = request->url.port;
    if (request->method != METHOD_CONNECT && port == scheme_port(SCHEME_FTP) &&
        request->url.scheme != SCHEME_FTP) /* its lines would be taken for commands */
        return problem_set(problem, 403, "Port %u is for ftp:// URLs alone.", port);
    if (request->method != METHOD_CONNECT)
        return request->form == TARGET_ASTERISK || port_set_has(&config->proxy.http_ports, port) ||
               problem_set(problem, 403, "Port %u is not in proxy.http_ports.", port);
    if (!port_set_has(&config->proxy.connect_ports, port))
        return problem_set(problem, 403, "Port %u is not in proxy.connect_ports.", port);
    const char *rule = rules_deny_host(config->rules, request->url.host);
    return !rule || problem_set(problem, 403, "The rule \"%s\" denies this host.", rule);
}

bool permission_for_requester(const struct config *config, const struct requester *requester,
                              const struct request *request, bool *bypasses,
                              struct problem *problem)
{
    bool is_tunnel = request->method == METHOD_CONNECT;
    struct verdict verdict = rules_judge(config->rules, requester, &request->url, is_tunnel);
    *bypasses = verdict.action == RULE_BYPASS;
    return verdict.action != RULE_DENY ||
           problem_set(problem, 403, "The rule \"%s\" denies this request.", verdict.name);
}

/* Any other port is not for HTTP, and its requests would be refused. */
bool permission_for_decryption(const struct config *config, const struct url *site)
{
    return rules_decrypt_host(config->rules, site->host) &&
           port_set_has(&config->proxy.http_ports, site->port) &&
           site->port != scheme_port(SCHEME_FTP);
}
