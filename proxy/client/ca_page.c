#include "proxy/client/ca_page.h"

#include <limits.h>
#include <unistd.h>

#include "proxy/client/decryption.h"
#include "proxy/tls/terminator.h"

enum ca_item {
    CA_PAGE,
    CA_ROOT,
    CA_ROOT_CRL,
    CA_INTERMEDIATE_CRL,
    CA_NO_ITEM
};

static const struct {
    const char *path, *content_type;
} items[CA_NO_ITEM] = {
    [CA_PAGE] = {"/ca", "text/html; charset=utf-8"},
    [CA_ROOT] = {"/ca.pem", "application/x-pem-file"},
    [CA_ROOT_CRL] = {ROOT_CRL_PATH, "application/pkix-crl"},
    [CA_INTERMEDIATE_CRL] = {INTERMEDIATE_CRL_PATH, "application/pkix-crl"},
};

static const struct {
    const char *client, *trust, *undo;
} advice[] = {
    {"Debian, Ubuntu and Alpine: apt, curl, git, Go, cargo, pip 24.2 and later",
     "sudo cp ca.pem /usr/local/share/ca-certificates/wisecache.crt\nsudo update-ca-certificates",
     "sudo rm /usr/local/share/ca-certificates/wisecache.crt\nsudo update-ca-certificates --fresh"},
    {"Fedora, RHEL and Arch", "sudo trust anchor ca.pem", "sudo trust anchor --remove ca.pem"},
    {"macOS", "sudo security add-trusted-cert -d -k /Library/Keychains/System.keychain ca.pem",
     "sudo security remove-trusted-cert -d ca.pem"},
    {"Windows, as administrator", "certutil -addstore Root ca.pem",
     "Delete \"wisecache root\" in certlm.msc, under Trusted Root Certification Authorities."},
    {"dockerd and containerd", "Add it to the system as above, and restart the daemon.",
     "Remove it there, and restart the daemon."},
    {"Node, npm, yarn and pnpm", "export NODE_EXTRA_CA_CERTS=$PWD/ca.pem",
     "unset NODE_EXTRA_CA_CERTS"},
    {"Older pip, requests, uv, conda, Bundler and Nix, once the system has it",
     "bundle=/etc/ssl/certs/ca-certificates.crt\n"
     "export PIP_CERT=$bundle REQUESTS_CA_BUNDLE=$bundle\n"
     "export SSL_CERT_FILE=$bundle NIX_SSL_CERT_FILE=$bundle",
     "Unset them. They replace all other roots, so never point them at ca.pem alone."},
    {"Java, Maven and Gradle", "sudo keytool -importcert -cacerts -alias wisecache -file ca.pem",
     "sudo keytool -delete -cacerts -alias wisecache"},
    {"Chrome and Chromium on Linux",
     "certutil -d sql:$HOME/.pki/nssdb -A -t C,, -n wisecache -i ca.pem",
     "certutil -d sql:$HOME/.pki/nssdb -D -n wisecache"},
    {"Firefox", "Settings, Privacy & Security, View Certificates, Authorities, Import",
     "Delete or Distrust, in the same place"},
};

static enum ca_item item_of(const struct request *request)
{
    struct str query = request->url.path;
    if (!str_starts_with(query, STR("/ca")))
        return CA_NO_ITEM;
    struct str path = str_cut(&query, '?');
    enum ca_item item = CA_PAGE;
    while (item < CA_NO_ITEM && !str_equal(path, str_of(items[item].path)))
        item++;
    return item;
}

static bool has_port(const struct address_list *listen, uint16_t port)
{
    for (size_t i = 0; i < listen->count; i++) {
        if (address_port(&listen->items[i]) == port)
            return true;
    }
    return false;
}

static bool is_this_host(const struct client *client, struct str host)
{
    struct address named, local;
    char name[HOST_NAME_MAX + 1] = "";
    if (address_parse(&named, host, 0))
        return downstream_local_address(&client->connection, &local) &&
               address_same_ip(&named, &local);
    return gethostname(name, sizeof name - 1) == 0 && str_equal_nocase(host, str_of(name));
}

/* Windows fetches a revocation list through its own proxy, which may be any port of this one. */
static bool names_this_proxy(const struct client *client, const struct url *url)
{
    const struct config *config = client->frontend->config;
    if (config->https.address && str_equal_nocase(url->authority, str_of(config->https.address)))
        return true;
    return (has_port(&config->https.listen, url->port) ||
            has_port(&config->proxy.listen, url->port)) &&
           is_this_host(client, url->host);
}

bool ca_page_is_asked_for(const struct client *client, const struct request *request)
{
    return client->frontend->terminator && item_of(request) != CA_NO_ITEM &&
           (request->method == METHOD_GET || request->method == METHOD_HEAD) &&
           request->url.scheme == SCHEME_HTTP && !client->connection.arrival.is_intercepted &&
           !client->decryption &&
           (request->form == TARGET_ORIGIN || names_this_proxy(client, &request->url));
}

static void add_element(struct buf *out, const char *start, struct str text, const char *end)
{
    buf_add(out, str_of(start));
    buf_add_html(out, text);
    buf_add(out, str_of(end));
}

static void write_page(struct buf *out, const struct ca *ca, struct str proxy)
{
    buf_add(out, STR("<!DOCTYPE html>\n<html lang=\"en\">\n"
                     "<meta name=\"viewport\" content=\"width=device-width\">\n"
                     "<title>Cache HTTPS with wisecache</title>\n"
                     "<h1>Cache HTTPS with wisecache</h1>\n"
                     "<p>The proxy can cache the hosts that its administrator has listed. It then "
                     "sees all that you exchange with them, passwords included. Whoever holds the "
                     "root's key can pose as any site to a machine that trusts it. Go on only if "
                     "you trust this network's administrator that far.</p>\n"
                     "<h2>1. Get the root</h2>\n"
                     "<p>Download <a href=\"/ca.pem\">ca.pem</a>. This page is not protected, so "
                     "ask the administrator whether the fingerprint is right.</p>\n"));
    add_element(out, "<pre>curl -O http://", proxy, "/ca.pem\n");
    add_element(out, "openssl x509 -in ca.pem -noout -fingerprint -sha256\n",
                buf_str(&ca->root_fingerprint), "</pre>\n<h2>2. Trust it</h2>\n");
    for (size_t i = 0; i < COUNT_OF(advice); i++) {
        add_element(out, "<h3>", str_of(advice[i].client), "</h3>\n");
        add_element(out, "<pre>", str_of(advice[i].trust), "</pre>\n");
        add_element(out, "<details><summary>Undo it</summary><pre>", str_of(advice[i].undo),
                    "</pre></details>\n");
    }
    add_element(out, "<h2>3. Use the proxy</h2>\n<pre>export https_proxy=http://", proxy,
                "</pre>\n<p>Without that setting, nothing of yours is decrypted.</p>\n</html>\n");
}

const char *ca_page_write(struct buf *out, const struct client *client,
                          const struct request *request)
{
    const struct ca *ca = terminator_ca(client->frontend->terminator);
    enum ca_item item = item_of(request);
    if (item == CA_PAGE) {
        struct buf proxy = {0};
        decryption_write_proxy(&proxy, client);
        write_page(out, ca, buf_str(&proxy));
        out->failed |= proxy.failed;
        buf_free(&proxy);
    } else if (item == CA_ROOT) {
        buf_add(out, buf_str(&ca->root_pem));
    } else {
        buf_add(out, buf_str(item == CA_ROOT_CRL ? &ca->root_crl : &ca->intermediate_crl));
    }
    return out->len > 0 ? items[item].content_type : NULL;
}
