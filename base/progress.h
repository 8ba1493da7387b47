/* What a step that can't wait returns. After WAITING, the caller's task is posted: call again. */
#pragma once

enum progress {
    PROGRESS_WAITING,
    PROGRESS_DONE,
    PROGRESS_FAILED,
};
