# shellcheck shell=bash
# Completes the flags and commands that a program's own --help lists, and otherwise files.

_backplane() {
    local help words=""
    help=$("$1" --help 2>/dev/null)
    if [[ $2 == -* ]]; then
        words=$(grep -oE '^  (-h,)?--[a-z-]+' <<<"$help" | grep -oE -- '--.*')
    elif ! grep -qE -- "^  $3 [A-Z[a-z]" <<<"$help" || [[ $3 != --* ]]; then
        words=$(sed -n '/^Commands:/,/^$/s/^  \([a-z-]*\).*/\1/p' <<<"$help")
        # There is only one command on a line.
        if printf '%s\n' "${COMP_WORDS[@]:1:COMP_CWORD-1}" | grep -qxF -- "$words"; then
            words=""
        fi
    fi
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$2")
}

complete -o default -F _backplane backplane backplaned backplane-agent
