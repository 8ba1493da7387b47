#include "proxy/rules/labels.h"

#include <pthread.h>

#include "base/str.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static char names[LABELS_MAX + 1][LABEL_NAME_MAX + 1] = {[LABELS_MAX] = "other"};

unsigned label_of(const char *name)
{
    pthread_mutex_lock(&lock);
    unsigned label = strcmp(name, names[LABELS_MAX]) == 0 ? LABELS_MAX : 1;
    while (label < LABELS_MAX && names[label][0] && strcmp(names[label], name) != 0)
        label++;
    if (!names[label][0])
        str_copy(names[label], sizeof names[label], str_of(name));
    pthread_mutex_unlock(&lock);
    return label;
}

const char *label_name(unsigned label)
{
    pthread_mutex_lock(&lock); /* so that the name is seen whole; it never changes again */
    const char *name = names[label];
    pthread_mutex_unlock(&lock);
    return name;
}
