"""`make bench`: the cost of a request, beside nginx, Traffic Server and Squid."""
