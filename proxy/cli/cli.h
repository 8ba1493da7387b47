/* The command line. */
#pragma once

/* Serves, or runs a command. Returns the process's exit status. */
int cli_main(int argc, char **argv);
