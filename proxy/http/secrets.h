/* Telling credentials by their looks. In doubt, a thing is taken for one. */
#pragma once

#include "proxy/http/fields.h"

/* Whether a parameter in the path's query looks like a signature or a token. */
bool secret_is_in_query(struct str path);

/* Whether a field of this name may hold one: Authorization, Cookie, Private-Token and the like. */
bool secret_is_field_name(struct str name);
bool secret_is_in_fields(const struct fields *fields);

/* Removes such fields from a status line and whole field lines. */
void secret_drop_fields(struct buf *head);
