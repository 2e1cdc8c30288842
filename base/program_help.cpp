#include "base/program_help.hpp"

#include <fmt/core.h>

namespace backplane::base {
namespace {

std::string roff(std::string_view text) {
    std::string out = "\\&";
    for (const char c : text)
        out += c == '\\'   ? "\\e"
               : c == '-'  ? "\\-"
               : c == '\'' ? "\\(aq"
               : c == '\n' ? "\n\\&"
                           : std::string(1, c);
    return out;
}

}  // namespace

std::string manualPage(const ProgramHelp& program) {
    auto page = fmt::format(
        ".TH {0} 1 \"\" \"Backplane {1}\"\n.ad l\n.nh\n.SH NAME\n{0} \\- {2}\n.SH SYNOPSIS\n.B "
        "{0}\n[FLAGS]{3}\n.SH OPTIONS\n",
        program.name, BACKPLANE_VERSION, roff(program.summary), roff(program.usage));
    for (const auto& flag : program.flags) {
        page += fmt::format(".TP\n\\fB{}\\fR \\fI{}\\fR\n{}.{}\n", roff("--" + flag.name),
                            roff(flag.placeholder), roff(flag.help),
                            flag.preset.empty() ? "" : " Default: " + roff(flag.preset) + ".");
    }
    if (!program.footer.empty())
        page += ".SH DESCRIPTION\n.nf\n" + roff(program.footer) + "\n.fi\n";
    return page +
           ".SH SEE ALSO\nbackplane(1), backplaned(1), backplane\\-agent(1), and the manual in "
           "share/doc/backplane\n";
}

std::string configTemplate(const ProgramHelp& program) {
    auto text = fmt::format(
        "# Every flag of {}, as name = value. A repeatable one takes a line for each value.\n# The "
        "command line wins over this file. A # after a space starts a comment, except in quotes.\n",
        program.name);
    for (const auto& flag : program.flags) {
        if (!flag.isConfigurable) continue;
        text += fmt::format("\n# {}\n#{} = {}\n", flag.help, flag.name,
                            !flag.preset.empty()        ? flag.preset
                            : !flag.placeholder.empty() ? flag.placeholder
                                                        : "true");
    }
    return text;
}

}  // namespace backplane::base
