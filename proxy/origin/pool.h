/* libcurl's multi-socket API on one loop: its kept-alive connections, and handles to use again. */
#pragma once

#include <curl/curl.h>

#include "proxy/event/loop.h"

struct easy;

/* One use of a handle. */
struct transfer {
    struct easy *easy;
    void (*on_done)(struct transfer *transfer, CURLcode result); /* must not call libcurl */
};

/* Once in a process, before the first pool and after the last. */
bool pools_begin(void);
void pools_end(void);

struct pool;

struct pool *pool_new(struct loop *loop, unsigned idle_connections);
void pool_free(struct pool *pool); /* after every transfer has ended; accepts NULL */

/* A handle that has been used before, with the options that it had then, or NULL. */
struct easy *pool_take_spare(struct pool *pool);

/* Sets the options that every handle of this pool needs. */
void pool_adopt(struct pool *pool, CURL *handle);

/* For CURLOPT_OPENSOCKETFUNCTION: a socket that is connected already, or a new one. */
curl_socket_t pool_take_socket(struct pool *pool, int fd);
curl_socket_t pool_open_socket(struct pool *pool, const struct curl_sockaddr *address);

bool pool_start(struct pool *pool, struct transfer *transfer);

/* Takes the handle back. One that did not finish well is not used again. */
void pool_end(struct pool *pool, struct transfer *transfer, bool finished_well);
