/* Stands in for guest.c: it opens another node's question, and has it answered. */
#include "tests/unit/cluster/world.h"

struct guest {
    struct job job;
    struct frame asked;
    struct node_question question;
    const struct answerer *answerer;
};

static enum progress answer_pulse(struct node_question *question)
{
    return question_conclude(question, STR(""));
}

static bool open_question(struct guest *guest)
{
    static const struct answerer pulse_answerer = {answer_pulse, NULL};
    static const struct answerer *const answerers[] = {
        [FRAME_PULSE] = &pulse_answerer,
        [FRAME_REFERRAL] = &referral_answerer,
        [FRAME_NOTICE] = &notice_answerer,
        [FRAME_RECALL] = &recall_answerer,
    };
    struct node_question *question = &guest->question;
    struct view *view = question->view = view_hold(cluster_loop_view(&question->home->cluster));
    if (!view || link_receive(question->link, &guest->asked) != PROGRESS_DONE)
        return false;
    guest->answerer = answerers[guest->asked.kind];
    question->fields.rest = guest->asked.payload.bytes;
    question->caller_id = unpack_number(&question->fields);
    unpack_number(&question->fields); /* the callee, whose address never changes here */
    struct bookmark bookmark = bookmark_unpack(&question->fields);
    question->caller = ring_find(view->ring, question->caller_id);
    if (question->caller != NO_NODE)
        directory_note_bookmark(view->directory, question->caller, bookmark);
    return true;
}

static void run(struct task *task)
{
    struct guest *guest = CONTAINER_OF(task, struct guest, job.task);
    if (guest->answerer || open_question(guest)) {
        enum progress progress = guest->answerer->advance(&guest->question);
        if (progress == PROGRESS_WAITING)
            return;
        if (progress == PROGRESS_FAILED) {
            question_send_news(&guest->question);
            link_send(guest->question.link, FRAME_DECLINED, STR(""));
        }
    }
    job_end(&guest->job);
}

static void end(struct job *job)
{
    struct guest *guest = CONTAINER_OF(job, struct guest, job);
    if (guest->question.work)
        guest->answerer->free(guest->question.work);
    view_release(guest->question.view);
    piece_release(&guest->asked.payload);
    network_hang_up(guest->question.link);
    free(guest);
}

void guest_start(struct process *process, struct link *link)
{
    struct guest *guest = allocate(sizeof *guest);
    guest->question =
        (struct node_question){.home = &process->home, .task = &guest->job.task, .link = link};
    job_start(&guest->job, process, run, end);
}
