#include "base/flags.hpp"

#include <unistd.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <iostream>

#include "base/error.hpp"
#include "base/program_help.hpp"
#include "base/text.hpp"

namespace backplane::base {
namespace {

constexpr int usageStatus = 2;

/// A comment starts at a # that follows a space and is not in quotes.
std::string_view withoutComment(std::string_view line) {
    for (std::size_t at = 1; at < line.size(); ++at) {
        const auto before = static_cast<unsigned char>(line[at - 1]);
        if (line[at] == '#' && std::isspace(before) != 0) return trim(line.substr(0, at));
        // An apostrophe inside a word opens nothing.
        const bool opens = (line[at] == '"' || line[at] == '\'') && std::isalnum(before) == 0;
        if (const auto close = opens ? line.find(line[at], at + 1) : at; close != line.npos)
            at = close;
    }
    return line;
}

/// What follows the =, less one pair of these quotes.
std::string valueIn(std::string_view line, std::string_view quotes) {
    const auto value = trim(line.substr(line.find('=') + 1));
    const bool isQuoted =
        value.size() >= 2 && quotes.find(value[0]) != quotes.npos && value.back() == value[0];
    return std::string(isQuoted ? value.substr(1, value.size() - 2) : value);
}

bool pathExists(const std::string& path) { return ::access(path.c_str(), F_OK) == 0; }

/// Reads `name = value` lines.
class ConfigFile : public CLI::Config {
public:
    explicit ConfigFile(const CLI::App& app) : app_(app) {}

    std::string to_config(const CLI::App* /*app*/, bool /*defaults*/, bool /*help*/,
                          std::string /*prefix*/) const override {
        return "";
    }

    std::vector<CLI::ConfigItem> from_config(std::istream& input) const override {
        const std::string bytes(std::istreambuf_iterator<char>(input), {});
        auto text = fromUnicode(bytes).value_or(bytes);
        if (text.find('\n') == std::string::npos) std::ranges::replace(text, '\r', '\n');
        std::istringstream lines(text);
        std::vector<CLI::ConfigItem> items;
        unsigned number = 0;
        for (std::string line; std::getline(lines, line);) {
            const auto fail = [&](const std::string& cause) {
                return CLI::ConfigError(app_.get_config_ptr()->results().at(0) + ": line " +
                                        std::to_string(number) + ": " + cause);
            };
            ++number;
            const auto whole = trim(line);
            if (whole.empty() || whole[0] == '#') continue;
            if (findBadCharacter(whole) != std::string_view::npos)
                throw fail("a character is not UTF-8; save it as UTF-8");
            const auto content = withoutComment(whole);
            const auto equals = content.find('=');
            const std::string name(trim(content.substr(0, equals)));
            auto value = equals != std::string_view::npos ? valueIn(content, "\"'") : "true";
            // Release 0.1.0 took a comment for part of the value, and may have stored data there.
            if (const auto literal = valueIn(whole, "\"");
                literal != value && pathExists(literal)) {
                if (pathExists(value)) {
                    throw fail("both " + inQuotes(value) + " and " + inQuotes(literal) +
                               " exist; write the one that you mean in quotes");
                }
                value = literal;
            }
            const auto* option = app_.get_option_no_throw("--" + name);
            if (option == nullptr)
                throw fail("there is no key " + inQuotes(name) + suggest(name, names(app_, "")));
            if (equals == std::string_view::npos && option->get_items_expected_max() != 0)
                throw fail(name + " needs = and a value");
            auto known = std::ranges::find(items, name, &CLI::ConfigItem::name);
            (known != items.end() ? *known : items.emplace_back(CLI::ConfigItem{{}, name}))
                .inputs.emplace_back(value);
        }
        return items;
    }

    static std::vector<std::string> names(const CLI::App& app, const std::string& prefix) {
        std::vector<std::string> all;
        for (const auto* option : app.get_options()) {
            for (const auto& name : option->get_lnames()) all.push_back(prefix + name);
        }
        return all;
    }

private:
    const CLI::App& app_;
};

ProgramHelp describe(const CLI::App& app, const std::string& usage) {
    ProgramHelp help{app.get_name(), usage, app.get_description(), app.get_footer()};
    for (const auto* option : app.get_options()) {
        const bool takesValue = option->get_items_expected_max() != 0;
        help.flags.push_back({option->get_lnames().at(0), takesValue ? option->get_type_name() : "",
                              takesValue ? option->get_default_str() : "",
                              option->get_description(), option->get_configurable()});
    }
    return help;
}

}  // namespace

struct Flags::State {
    CLI::App app;
    std::vector<std::string> required{};
    std::vector<std::string>* words = nullptr;
    std::string usage{};
};

Flags::Flags(const std::string& program, const std::string& summary)
    : state_(new State{CLI::App(summary, program)}) {
    auto& app = state_->app;
    app.allow_extras();
    app.set_version_flag("--version", program + " " BACKPLANE_VERSION);
    app.set_config("--config", "", "Reads flags from lines of the form: name = value")
        ->type_name("FILE");
    app.add_flag("--help-config")
        ->description("Prints a file for --config, with every flag")
        ->configurable(false);
    app.add_flag("--help-man")->description("Prints the manual page")->configurable(false);
    app.config_formatter(std::make_shared<ConfigFile>(app));
    app.get_formatter()->column_width(36);
}

Flags::~Flags() = default;

void Flags::text(const std::string& name, const std::string& placeholder, std::string& target,
                 const std::string& help) {
    state_->app.add_option(name, target, help)
        ->type_name(placeholder)
        ->capture_default_str()
        ->take_last();
}

void Flags::choice(const std::string& name, const std::vector<std::string>& allowed,
                   std::string& target, const std::string& help) {
    text(name, join(allowed, "|"), target, help);
    state_->app.get_option(name)->check([allowed](const std::string& value) {
        return std::ranges::count(allowed, value) != 0
                   ? ""
                   : inQuotes(value) + " is not one of " + join(allowed, ", ");
    });
}

void Flags::list(const std::string& name, const std::string& placeholder,
                 std::vector<std::string>& target, const std::string& help) {
    state_->app.add_option(name, target, help + " (repeatable)")
        ->type_name(placeholder)
        ->allow_extra_args(false);
}

void Flags::folders(const std::string& name, std::vector<std::string>& target,
                    const std::string& help) {
    list(name, "DIR[:DIR]", target, help);
    state_->app.get_option(name)->delimiter(':');
}

void Flags::number(const std::string& name, std::size_t& target, std::size_t least,
                   std::size_t most, const std::string& help) {
    auto* option = state_->app.add_option(name, target, help)->type_name("N")->take_last();
    if (target != 0) option->capture_default_str();
    option->check([=](const std::string& value) {
        const auto read = toNumber(value);
        return read && *read >= least && *read <= most
                   ? ""
                   : inQuotes(value) + " is not a number from " + std::to_string(least) + " to " +
                         std::to_string(most);
    });
}

void Flags::bytes(const std::string& name, std::size_t& target, const std::string& help) {
    state_->app.add_option(name, target, help)
        ->type_name("SIZE")
        ->default_str(std::to_string(target >> 20U) + "MiB")
        ->transform(CLI::AsSizeValue(false).description(""))
        ->check(CLI::Range(std::size_t(1) << 10U, std::size_t(2047) << 20U).description(""))
        ->take_last();
}

void Flags::seconds(const std::string& name, double& target, const std::string& help) {
    state_->app.add_option(name, target, help)
        ->type_name("SECONDS")
        ->capture_default_str()
        ->take_last()
        ->check(CLI::Range(0.01, 86400.0).description(""));
}

void Flags::toggle(const std::string& name, bool& target, const std::string& help) {
    state_->app.add_flag(name, target, help);
}

void Flags::require(const std::vector<std::string>& names) { state_->required = names; }

void Flags::optionalText(const std::string& name, const std::string& placeholder,
                         const std::string& implied, std::string& target, const std::string& help) {
    state_->app.add_option(name, target, help)
        ->type_name("[" + placeholder + "]")
        ->expected(0, 1)
        ->default_str(implied);
}

// A positional option of CLI11 would split a word in brackets at its commas.
void Flags::words(const std::string& placeholder, std::vector<std::string>& target) {
    state_->words = &target;
    state_->usage = " " + placeholder;
    state_->app.get_formatter()->label("OPTIONS", "OPTIONS] [" + placeholder);
}

bool Flags::isGiven(const std::string& name) const { return state_->app.count(name) != 0; }

void Flags::footer(const std::string& text) { state_->app.footer(text); }

void Flags::bus(double& heartbeatInterval, double& heartbeatTimeout, bool& insecure) {
    seconds("--heartbeat-interval", heartbeatInterval, "Time between heartbeats on the bus");
    seconds("--heartbeat-timeout", heartbeatTimeout, "Silence after which a link counts as lost");
    toggle("--insecure-bus", insecure, "Allows tcp:// without keys off loopback");
}

void Flags::logLevel(std::string& target) {
    choice("--log-level", {"debug", "info", "warning", "error"}, target,
           "The least that is logged");
}

std::optional<int> Flags::parse(int argc, const char* const* argv) {
    auto& app = state_->app;
    try {
        app.parse(argc, argv);
        if (isGiven("--help-man") || isGiven("--help-config")) {
            const auto described = describe(app, state_->usage);
            std::cout << (isGiven("--help-man") ? manualPage(described)
                                                : configTemplate(described));
            return 0;
        }
        bool hasEnded = false;
        for (const auto& word : app.remaining()) {
            const auto name = word.substr(0, word.find('='));
            if (word == "--" && !std::exchange(hasEnded, true)) continue;
            const bool isFlag = !hasEnded && word.size() > 1 && word[0] == '-' &&
                                std::isdigit(static_cast<unsigned char>(word[1])) == 0;
            if (!isFlag && state_->words != nullptr) {
                state_->words->push_back(word);
                continue;
            }
            throw CLI::ExtrasError(
                "there is no flag " + inQuotes(name) + suggest(name, ConfigFile::names(app, "--")),
                usageStatus);
        }
        for (const auto& name : state_->required) {
            if (app.count(name) == 0) throw CLI::RequiredError(name);
        }
        return std::nullopt;
    } catch (const CLI::ParseError& error) {
        if (error.get_exit_code() == 0) return app.exit(error);
        std::cerr << app.get_name() << ": " << printable(error.what())
                  << "\nSee: " << app.get_name() << " --help\n";
        return usageStatus;
    }
}

}  // namespace backplane::base
