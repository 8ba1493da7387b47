"""What both tools need: processes, proxies and tables."""
