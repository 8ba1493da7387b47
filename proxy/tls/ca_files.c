#include "proxy/tls/ca_files.h"

#include <stdio.h>

static void find(char path[PATH_MAX], const char *given, const char *folder, const char *name)
{
    if (given)
        str_copy(path, PATH_MAX, str_of(given));
    else if (snprintf(path, PATH_MAX, "%s/%s", folder, name) >= PATH_MAX)
        path[0] = '\0';
}

void ca_files_find(struct ca_files *files, const struct config *config)
{
    const char *folder = config->storage.state_dir;
    find(files->root, config->https.root_file, folder, "ca-root.pem");
    find(files->cert, config->https.cert_file, folder, "ca-intermediate.pem");
    find(files->key, config->https.key_file, folder, "ca-intermediate.key");
}
