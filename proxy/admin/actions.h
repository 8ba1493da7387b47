/* The routes behind the commands. Each is given the parameters that its route declares. */
#pragma once

#include "proxy/admin/call.h"

void action_explain(struct admin_call *call);

/* Replies with 200 whether or not the file was good: "reloaded" says which. */
void action_reload(struct admin_call *call);
void action_restart(struct admin_call *call);

/* Each replies once the work has started. If it is running already, that is no error. */
void action_scrub(struct admin_call *call);
void action_rebuild(struct admin_call *call);
