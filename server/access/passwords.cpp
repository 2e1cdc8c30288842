#include "server/access/passwords.hpp"

#include <crypt.h>
#include <openssl/crypto.h>

#include <algorithm>
#include <sstream>

#include "base/error.hpp"
#include "base/log.hpp"
#include "base/text.hpp"

namespace backplane::server {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t maxAddresses = 10'000;
constexpr auto memory = 5min;
constexpr auto longestQueue = 30s;

base::Duration penalty(unsigned failures) { return 250ms * (1U << std::min(failures, 4U)); }

}  // namespace

bool isUserName(std::string_view name) {
    return !name.empty() && name.size() <= 255 && name[0] != '.' &&
           name.find('/') == std::string_view::npos && base::printable(name) == name;
}

Passwords::Passwords(std::string file) : file_(std::move(file)) { std::ignore = read(); }

std::map<std::string, std::string> Passwords::read() const {
    std::map<std::string, std::string> hashes;
    const auto bytes = file_.empty() ? "" : base::readFile(file_);
    auto text = base::fromUnicode(bytes).value_or(bytes);
    if (text.find('\n') == std::string::npos) std::ranges::replace(text, '\r', '\n');
    std::istringstream lines(text);
    unsigned number = 0;
    for (std::string line; std::getline(lines, line);) {
        ++number;
        const auto fields = base::split(base::trim(line), ':');
        if (fields.empty() || fields[0].starts_with('#')) continue;
        const std::string user(base::trim(fields[0]));
        const auto hash = fields.size() > 1 ? base::trim(fields[1]) : "";
        if (!isUserName(user) || hash.find_first_of("$!*") != 0) {
            throw base::Error(ErrorTag::OperationFailed,
                              fmt::format("{}: line {}: expected user:hash in UTF-8, with a hash "
                                          "such as that of: openssl passwd -6",
                                          file_, number));
        }
        hashes.emplace(user, hash);
    }
    return hashes;
}

base::Duration Passwords::turn(const std::string& address) {
    const std::lock_guard lock(mutex_);
    const auto now = base::Clock::now();
    std::erase_if(failures_,
                  [&](const auto& entry) { return entry.second.nextTurn + memory < now; });
    const auto found = failures_.find(address);
    if (found == failures_.end()) return {};
    auto& [count, nextTurn] = found->second;
    const auto mine = std::max(now, nextTurn);
    nextTurn = std::min(mine + penalty(count), now + longestQueue);
    return mine - now;
}

bool Passwords::check(const std::string& user, const std::string& password,
                      const std::string& address) {
    bool matches = false;
    try {
        const auto hashes = read();
        const auto entry = hashes.find(user);
        // An unknown user costs as much time as a known one.
        const auto& hash = entry != hashes.end() ? entry->second
                           : hashes.empty()      ? file_
                                                 : hashes.begin()->second;
        const auto scratch = std::make_unique<crypt_data>();
        const char* result = crypt_r(password.c_str(), hash.c_str(), scratch.get());
        matches = entry != hashes.end() && hash.starts_with('$') &&
                  password.find('\0') == std::string::npos && result != nullptr &&
                  std::string_view(result).size() == hash.size() &&
                  CRYPTO_memcmp(result, hash.data(), hash.size()) == 0;
    } catch (const base::Error& error) {
        log::error("{}", error.message);
    }
    const std::lock_guard lock(mutex_);
    if (matches) {
        // One good account must not wipe out the guesses at another.
        const auto found = failures_.find(address);
        if (found != failures_.end() && --found->second.count == 0) failures_.erase(found);
        return true;
    }
    log::warning("wrong password for {} from {}", base::inQuotes(user), address);
    if (failures_.size() >= maxAddresses) failures_.erase(failures_.begin());
    auto& [count, nextTurn] = failures_[address];
    count = std::min(count + 1, 8U);
    nextTurn = std::max(nextTurn, base::Clock::now() + penalty(count));
    return false;
}

}  // namespace backplane::server
