# shellcheck shell=bash
# Completion for wisecache(8). The words come from the program's own help, so they can't go stale.

_wisecache_words() {
    local program=$1 command=$2 word=$3 previous=$4
    if [[ $previous == --set ]]; then
        "$program" check -c /dev/null |
            awk -F '[][ ]' '/^\[/ { section = $2 } / = / { print section "." $1 "=" }'
    elif [[ $word == -* ]]; then
        "$program" ${command:+"$command"} --help | sed -En 's/^  (-., )?(--[a-z-]+).*/\2/p'
    elif [[ -z $command && $previous != -c && $previous != --config ]]; then
        "$program" --help | sed -En 's/^  ([a-z][a-z-]*) .*/\1/p'
    fi
}

# Where it offers nothing, the shell offers files.
_wisecache() {
    local program=$1 word=$2 previous=$3 command='' words i
    for ((i = 1; i < COMP_CWORD; i++)); do
        case ${COMP_WORDS[i]} in
        -c | --config | --set | =) ((i++)) ;;
        -*) ;;
        *) command=${command:-${COMP_WORDS[i]}} ;;
        esac
    done
    words=$(_wisecache_words "$program" "$command" "$word" "$previous" 2>/dev/null | sort -u)
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
    [[ $previous != --set ]] || compopt -o nospace 2>/dev/null || true
}

complete -o default -F _wisecache wisecache
