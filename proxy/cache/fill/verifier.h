/* Checks a body, as it arrives, against the digest that its URL names. */
#pragma once

#include "base/digest.h"

struct verifier;

/* NULL if memory is short. */
struct verifier *verifier_new(const struct digest *expected);
void verifier_free(struct verifier *verifier); /* accepts NULL */

void verifier_add(struct verifier *verifier, struct str bytes);

/* Once, after the last byte. */
bool verifier_agrees(struct verifier *verifier);
