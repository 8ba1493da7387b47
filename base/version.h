#pragma once

#define WISECACHE_VERSION "0.1.0"
