#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace backplane::base {

/// The flags of a program, from its command line and from `--config FILE`. It keeps CLI11's
/// headers out of the code that uses it. Each target must outlive parse().
class Flags {
public:
    Flags(const std::string& program, const std::string& summary);
    ~Flags();

    void text(const std::string& name, const std::string& placeholder, std::string& target,
              const std::string& help);
    void choice(const std::string& name, const std::vector<std::string>& allowed,
                std::string& target, const std::string& help);
    /// Repeatable.
    void list(const std::string& name, const std::string& placeholder,
              std::vector<std::string>& target, const std::string& help);
    /// Repeatable, and separated by colons.
    void folders(const std::string& name, std::vector<std::string>& target,
                 const std::string& help);
    void number(const std::string& name, std::size_t& target, std::size_t least, std::size_t most,
                const std::string& help);
    /// Takes units, as in 256MiB.
    void bytes(const std::string& name, std::size_t& target, const std::string& help);
    void seconds(const std::string& name, double& target, const std::string& help);
    /// Takes `--name` and `--name=false`.
    void toggle(const std::string& name, bool& target, const std::string& help);
    void require(const std::vector<std::string>& names);
    /// Takes `--name`, which stands for `implied`, and `--name VALUE`.
    void optionalText(const std::string& name, const std::string& placeholder,
                      const std::string& implied, std::string& target, const std::string& help);
    /// Takes the words that are not flags, in order and as they are.
    void words(const std::string& placeholder, std::vector<std::string>& target);
    /// Follows the flags in the help and in the manual page.
    void footer(const std::string& text);

    void bus(double& heartbeatInterval, double& heartbeatTimeout, bool& insecure);
    void logLevel(std::string& target);

    /// Returns an exit status if the program should end, having printed the help or the mistake.
    [[nodiscard]] std::optional<int> parse(int argc, const char* const* argv);
    [[nodiscard]] bool isGiven(const std::string& name) const;

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace backplane::base
