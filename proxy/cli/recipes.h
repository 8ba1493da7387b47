/* How each client is pointed at the proxy, as data. */
#pragma once

#include "proxy/rules/registry.h"

enum {
    RECIPE_STEPS_MAX = 3
};

/*
 * Both texts may hold these, which are filled in:
 *   @proxy@, @proxy_host@, @proxy_port@   the port that this way uses
 *   @mirror@                              the registry's URL at the mirror
 *   @images@, @prefix@                    a container registry as images name it, and as the mirror
 * does
 */
struct recipe_step {
    const char *file; /* to which the text is added; NULL if it is for a shell */
    const char *text; /* NULL after the last step */
    bool is_for_each_host;
};

struct recipe {
    const char *client;
    enum registry registry;
    const char *usual_path; /* of such a registry's URL */
    struct recipe_step mirror[RECIPE_STEPS_MAX + 1], ca[RECIPE_STEPS_MAX + 1];
};

extern const struct recipe recipes[];
extern const size_t recipe_count;
