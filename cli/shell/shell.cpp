#include "cli/shell/shell.hpp"

#include <histedit.h>
#include <unistd.h>

#include <algorithm>
#include <clocale>
#include <iostream>

#include "base/text.hpp"
#include "cli/shell/completion.hpp"
#include "cli/shell/line.hpp"

namespace backplane::cli {
namespace {

constexpr std::size_t choicesListed = 100;
constexpr int linesRemembered = 1000;

/// Nothing if the line asks to leave.
std::optional<int> runLine(Server& server, std::string_view text) {
    const Line line(text);
    if (line.words == Words{"exit"} || line.words == Words{"quit"}) return std::nullopt;
    if (!line.endsInQuotes) return execute(line.words, &server);
    std::cerr << "backplane: a quote is not closed\n";
    return BadUsage;
}

void list(const Completion& completion) {
    std::vector<Words> rows;
    for (const auto& choice :
         std::span(completion.choices).first(std::min(completion.choices.size(), choicesListed)))
        rows.push_back({"", choice.text, choice.help});
    print("\n" + (completion.note.empty() ? "" : base::printable(completion.note) + "\n"));
    printTable(rows);
    if (rows.size() < completion.choices.size())
        print("  and " + std::to_string(completion.choices.size() - rows.size()) + " more\n");
}

/// What all the choices have in common past what was typed.
std::string continuation(const Completion& completion) {
    auto common = completion.choices.empty() ? completion.typed : completion.choices[0].text;
    for (const auto& choice : completion.choices) {
        auto end = std::size_t(std::ranges::mismatch(common, choice.text).in1 - common.begin());
        while (end < common.size() && (common[end] & 0xC0) == 0x80) --end;
        common.erase(end);
    }
    return common.substr(completion.typed.size());
}

/// The line editor. It keeps no file of past lines, which may hold passwords.
class Shell {
public:
    explicit Shell(Server& server) : server_(server) {
        auto* editor = editor_.get();
        HistEvent event{};
        ::history(past_.get(), &event, H_SETSIZE, linesRemembered);
        el_set(editor, EL_CLIENTDATA, this);
        el_set(editor, EL_EDITOR, "emacs");
        el_set(editor, EL_SIGNAL, 1);
        el_set(editor, EL_HIST, ::history, past_.get());
        el_set(
            editor, EL_PROMPT, +[](EditLine*) { return "backplane> "; });
        el_set(editor, EL_ADDFN, "assist", "Completes or explains", assist);
        for (const char* key : {"^I", "?"}) el_set(editor, EL_BIND, key, "assist", nullptr);
    }

    void run() {
        for (;;) {
            int size = 0;
            const char* text = el_gets(editor_.get(), &size);
            if (text == nullptr) {
                print("\n");
                if (!takeInterrupt()) return;
                continue;
            }
            HistEvent event{};
            if (!base::trim(text).empty()) ::history(past_.get(), &event, H_ENTER, text);
            if (!runLine(server_, text)) return;
            std::ignore = takeInterrupt();
        }
    }

private:
    static unsigned char assist(EditLine* editor, int key) {
        Shell* self = nullptr;
        el_get(editor, EL_CLIENTDATA, &self);
        const auto* typed = el_line(editor);
        Line line({typed->buffer, typed->cursor});
        const auto insert = [&](const std::string& text) -> unsigned char {
            return el_insertstr(editor, text.c_str()) == 0 ? CC_REFRESH : CC_ERROR;
        };
        if (line.endsInQuotes || (line.endsInWord && typed->cursor[-1] == '\\'))
            return key == '?' ? insert("?") : CC_ERROR;
        if (!line.endsInWord) line.words.emplace_back();
        try {
            const auto completion = complete(self->server_, line.words);
            if (const auto more = continuation(completion); key != '?' && !more.empty())
                return insert(more);
            if (key == '?' && completion.choices.empty() && !completion.typed.empty())
                return insert("?");
            list(completion);
        } catch (const std::exception& error) {
            std::cerr << '\n' << base::printable(error.what()) << '\n';
        }
        return CC_REDISPLAY;
    }

    Server& server_;
    std::unique_ptr<History, void (*)(History*)> past_{history_init(), history_end};
    std::unique_ptr<EditLine, void (*)(EditLine*)> editor_{
        el_init("backplane", stdin, stdout, stderr), el_end};
};

}  // namespace

int runShell(Server& server) {
    if (isatty(STDIN_FILENO) == 0) {
        for (std::string text; std::getline(std::cin, text);) {
            if (const auto ended = runLine(server, text); ended != Done)
                return ended.value_or(Done);
        }
        return Done;
    }
    // In the plain C locale, the editor would drop every character outside ASCII.
    if (std::setlocale(LC_CTYPE, "") == nullptr || MB_CUR_MAX == 1)
        std::setlocale(LC_CTYPE, "C.UTF-8");
    std::ignore = server.schema();
    catchInterrupts();
    print("Tab completes, ? explains, and help lists the commands.\n");
    Shell(server).run();
    return Done;
}

}  // namespace backplane::cli
