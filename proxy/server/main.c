#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "proxy/cli/cli.h"

int main(int argc, char **argv)
{
    /* Were one of these closed, a disk could be given its number, and be written to as a log. */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd)
            return EXIT_FAILURE;
    }
    return cli_main(argc, argv);
}
