#include "proxy/cli/recipes.h"

/* The root joins the system's, since hosts that are only tunnelled still need those. */
#define ROOT "/usr/local/share/ca-certificates/wisecache.crt"
#define BUNDLE "/etc/ssl/certs/ca-certificates.crt"
#define TRUST "sudo curl -fsS -o " ROOT " http://@proxy@/ca.pem\nsudo update-ca-certificates\n"

#define PIP "~/.config/pip/pip.conf"
#define DOCKER "/etc/docker/daemon.json"
#define CARGO "~/.cargo/config.toml"
#define MAVEN "~/.m2/settings.xml"
#define APT "/etc/apt/apt.conf.d/01proxy"

/* clang-format off */
const struct recipe recipes[] = {
    {"pip", REGISTRY_PYPI, "/simple/",
     {{PIP, .text = "[global]\nindex-url = @mirror@\ntrusted-host = @proxy@\n"}},
     {{.text = TRUST},
      {PIP, .text = "[global]\nproxy = http://@proxy@\ncert = " BUNDLE "\n"}}},

    {"npm", REGISTRY_NPM, "/",
     {{"~/.npmrc", .text = "registry=@mirror@\n"}},
     {{.text = TRUST},
      {"~/.npmrc", .text = "https-proxy=http://@proxy@\ncafile=" BUNDLE "\n"}}},

    {"docker", REGISTRY_OCI, "/",
     {{DOCKER, .text = "{\n"
                       "  \"registry-mirrors\": [\"http://@proxy@\"],\n"
                       "  \"insecure-registries\": [\"@proxy@\"]\n"
                       "}\n"},
      {.text = "sudo systemctl restart docker\n"}},
     {{.text = TRUST},
      {DOCKER, .text = "{\n  \"proxies\": {\"https-proxy\": \"http://@proxy@\"}\n}\n"},
      {.text = "sudo systemctl restart docker\n"}}},

    {"containerd", REGISTRY_OCI, "/",
     {{"/etc/containerd/certs.d/@images@/hosts.toml",
       "[host.\"http://@proxy@\"]\ncapabilities = [\"pull\", \"resolve\"]\n", true},
      {"/etc/containerd/config.toml",
       .text = "# In containerd 2, the plugin is \"io.containerd.cri.v1.images\".\n"
               "[plugins.\"io.containerd.grpc.v1.cri\".registry]\n"
               "config_path = \"/etc/containerd/certs.d\"\n"},
      {.text = "sudo systemctl restart containerd\n"}},
     {{.text = TRUST},
      {"/etc/systemd/system/containerd.service.d/proxy.conf",
       .text = "[Service]\nEnvironment=HTTPS_PROXY=http://@proxy@\n"},
      {.text = "sudo systemctl daemon-reload\nsudo systemctl restart containerd\n"}}},

    {"podman", REGISTRY_OCI, "/",
     {{"/etc/containers/registries.conf.d/wisecache.conf",
       "[[registry]]\n"
       "location = \"@images@\"\n"
       "mirror = [{location = \"@proxy@/@prefix@\", insecure = true}]\n", true}},
     {{.text = TRUST},
      {"~/.profile", .text = "export HTTPS_PROXY=http://@proxy@\n"}}},

    {"go", REGISTRY_GO, "",
     {{.text = "go env -w GOPROXY=@mirror@\n"}},
     {{.text = TRUST},
      {"~/.profile", .text = "export HTTPS_PROXY=http://@proxy@\n"}}},

    {"cargo", REGISTRY_CARGO, "/",
     {{CARGO, .text = "[source.crates-io]\nreplace-with = \"wisecache\"\n"
                      "[source.wisecache]\nregistry = \"sparse+@mirror@\"\n"}},
     {{.text = TRUST},
      {CARGO, .text = "[http]\nproxy = \"http://@proxy@\"\ncainfo = \"" BUNDLE "\"\n"}}},

    {"maven", REGISTRY_MAVEN, "/maven2/",
     {{MAVEN, .text = "<settings>\n"
                      "  <mirrors>\n"
                      "    <mirror>\n"
                      "      <id>wisecache</id>\n"
                      "      <mirrorOf>central</mirrorOf>\n"
                      "      <url>@mirror@</url>\n"
                      "    </mirror>\n"
                      "  </mirrors>\n"
                      "</settings>\n"}},
     {{.text = TRUST "sudo keytool -importcert -noprompt -cacerts -storepass changeit "
                     "-alias wisecache -file " ROOT "\n"},
      {MAVEN, .text = "<settings>\n"
                      "  <proxies>\n"
                      "    <proxy>\n"
                      "      <protocol>https</protocol>\n"
                      "      <host>@proxy_host@</host>\n"
                      "      <port>@proxy_port@</port>\n"
                      "    </proxy>\n"
                      "  </proxies>\n"
                      "</settings>\n"}}},

    {"apt", REGISTRY_NONE, "",
     {{APT, .text = "Acquire::http::Proxy \"http://@proxy@\";\n"}},
     {{.text = TRUST},
      {APT, .text = "Acquire::http::Proxy \"http://@proxy@\";\n"
                    "Acquire::https::Proxy \"http://@proxy@\";\n"}}},
};
/* clang-format on */

const size_t recipe_count = COUNT_OF(recipes);
