#include "cli/shell/shell.hpp"

#include <histedit.h>
#include <unistd.h>

#include <algorithm>
#include <clocale>
#include <iostream>

#include "base/text.hpp"
#include "cli/commands/activity.hpp"
#include "cli/commands/operations.hpp"
#include "cli/input/line.hpp"
#include "cli/output/set_lines.hpp"
#include "cli/shell/completion.hpp"
#include "cli/shell/past_lines.hpp"
#include "cli/shell/pipeline.hpp"

namespace backplane::cli {
namespace {

constexpr std::size_t choicesListed = 100;

/// Nothing if the line asks to leave.
std::optional<int> runLine(Server& server, std::string_view text) {
    Line line(text);
    if (line.words == Words{"exit"} || line.words == Words{"quit"}) return std::nullopt;
    try {
        if (line.endsInQuotes) throw Failure(BadUsage, "a quote is not closed");
        Pipeline pipeline(line);
        const int status = execute(line.words, &server);
        if (status == Done) pipeline.finish();
        return status;
    } catch (const Failure& failure) {
        if (!failure.message.empty())
            std::cerr << "backplane: " << base::printable(failure.message) << '\n';
        return failure.status;
    }
}

/// Such a line counts as secret until its command has seen what the values are for.
bool mayGiveValues(const std::string& text) {
    const auto words = Line(text).words;
    return !words.empty() &&
           (words[0].starts_with('-') || std::string_view("set").starts_with(words[0]) ||
            std::string_view("call").starts_with(words[0]));
}

/// What the prompt says of the session, on a line of its own.
Words notesOf(Server& server) {
    if (server.isAtWork()) return {"private", "the next command waits for the last one"};
    try {
        Words notes;
        if (server.address.isPrivate) notes.emplace_back("private");
        model::Node root(server.schema().root(), nullptr);
        if (const auto place = placeOf(server); !place.steps.empty())
            notes.push_back("edit" + wordsOf(place.ensure(root)));
        if (const auto path = activityPath(server); !path.empty())
            std::ranges::move(describeActivity(*server.read(path)), std::back_inserter(notes));
        return notes;
    } catch (const Failure& failure) {
        // The place may have gone with its module.
        if (failure.status == BadUsage) server.shell.value().place.clear();
        return failure.status == Unreachable ? Words{"not connected"} : Words();
    }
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

/// The line editor.
class Shell {
public:
    explicit Shell(Server& server) : server_(server) {
        auto* editor = editor_.get();
        HistEvent event{};
        ::history(past_.get(), &event, H_SETSIZE, int(PastLines::most));
        for (const auto& line : kept_.earlier())
            ::history(past_.get(), &event, H_ENTER, line.c_str());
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
            if (const auto notes = notesOf(server_); !notes.empty())
                print("[" + base::printable(base::join(notes, "; ")) + "]\n");
            int size = 0;
            const char* text = el_gets(editor_.get(), &size);
            if (text == nullptr) {
                print("\n");
                if (!takeInterrupt() && mayLeave()) return;
                continue;
            }
            const std::string line(base::trim(text));
            HistEvent event{};
            if (!line.empty()) ::history(past_.get(), &event, H_ENTER, line.c_str());
            auto& hasSecret = server_.shell.value().hasSecret = mayGiveValues(line);
            const auto status = runLine(server_, line);
            if (!status && mayLeave()) return;
            if (status) isWarned_ = false;
            // In a line that was not understood, a password could be anywhere.
            if (status && status != BadUsage && status != Unreachable && !hasSecret &&
                !line.empty() && line.find('#') == std::string::npos)
                kept_.keep(line);
            std::ignore = takeInterrupt();
        }
    }

private:
    /// A private candidate ends with its session.
    bool mayLeave() {
        if (!server_.address.isPrivate || std::exchange(isWarned_, true) ||
            (!server_.isAtWork() &&
             std::ranges::count(notesOf(server_), "uncommitted changes") == 0))
            return true;
        std::cerr << "The private candidate has changes, which a second exit discards.\n";
        return false;
    }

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
            const auto completion = complete(self->server_, line);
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
    PastLines kept_;
    bool isWarned_ = false;
    std::unique_ptr<History, void (*)(History*)> past_{history_init(), history_end};
    std::unique_ptr<EditLine, void (*)(EditLine*)> editor_{
        el_init("backplane", stdin, stdout, stderr), el_end};
};

}  // namespace

int runShell(Server& server) {
    server.shell = Server::Shell();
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
