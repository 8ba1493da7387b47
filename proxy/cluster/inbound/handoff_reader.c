#include "proxy/cluster/inbound/handoff_reader.h"

#include "proxy/cache/objects/manage.h"
#include "proxy/log/log.h"

/* Returns false while it is still at work on the letter. */
static bool act_on(struct mail *mail, struct str letter)
{
    struct unpacker in = {letter, false};
    struct notice notice = notice_unpack(&in);
    if (!in.failed && notice.kind != NOTICE_SELECTION) {
        cache_purge_key(mail->home->cache, notice.text);
        return true;
    }
    /* The letter waits for the members to come back, with what it is meant to purge. */
    if (cache_store_has_failed(mail->home->cache)) {
        sweep_free(mail->sweep);
        mail->sweep = NULL;
        return false;
    }
    if (!in.failed && !mail->sweep)
        mail->sweep = sweep_start(mail->home, notice.text, mail->task);
    uint64_t purged;
    enum progress progress = mail->sweep ? sweep_progress(mail->sweep, &purged) : PROGRESS_FAILED;
    if (progress == PROGRESS_WAITING)
        return false;
    if (progress == PROGRESS_FAILED)
        log_warning("some URLs may have escaped a purge that another node asked for. Check the "
                    "members, and purge again.");
    sweep_free(mail->sweep);
    mail->sweep = NULL;
    return true;
}

/* The letters stay in etcd until a crash can't undo them. */
static void acknowledge_once_durable(struct mail *mail)
{
    if (!mail->is_syncing)
        durable_wait_start(&mail->sync, mail->home->cache->catalog.store, mail->task);
    enum progress progress = durable_wait_progress(&mail->sync);
    mail->is_syncing = progress == PROGRESS_WAITING;
    if (mail->is_syncing)
        return;
    if (progress == PROGRESS_FAILED)
        log_warning("purges from other nodes could not be written to disk, so a restart may undo "
                    "them. Check the members.");
    mail->next_letter = 0;
    roster_acknowledge(mail->roster);
}

bool mail_read(struct mail *mail)
{
    const struct roster_state *state = roster_state(mail->roster);
    for (; mail->next_letter < state->letter_count; mail->next_letter++) {
        if (!act_on(mail, state->letters[mail->next_letter]))
            return true;
    }
    if (state->letter_count > 0)
        acknowledge_once_durable(mail);
    return roster_state(mail->roster)->has_more_mail;
}

void mail_stop(struct mail *mail)
{
    sweep_free(mail->sweep);
    durable_wait_cancel(&mail->sync);
}
