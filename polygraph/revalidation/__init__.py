"""Member I/Os per revalidation on the live server."""
