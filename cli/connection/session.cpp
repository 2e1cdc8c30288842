#include "cli/connection/session.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/escape.hpp"
#include "base/loop.hpp"
#include "model/schema/value.hpp"

namespace backplane::cli {
namespace {

using base::Clock;
using model::Element;

constexpr const char* capabilityPrefix = "urn:ietf:params:netconf:capability:";
constexpr const char* privateCandidate = "private-candidate:1.0";
constexpr double helloSeconds = 15;
constexpr double closeSeconds = 1;

void requireNoError(const Element& reply) {
    Words lines;
    for (const auto& error : reply.children()) {
        if (error.name() != "rpc-error") continue;
        const auto path = error.childText("error-path");
        lines.push_back(
            fmt::format("{} ({})", error.childText("error-message"), error.childText("error-tag")));
        if (!path.empty()) lines.push_back(fmt::format("at {}", path));
    }
    if (lines.empty()) return;
    Failure failure(Refused, lines[0], {lines.begin() + 1, lines.end()});
    failure.tag = base::tagNamed(reply.child("rpc-error")->childText("error-tag"));
    throw Failure(failure);
}

}  // namespace

Session::Session(const Address& address)
    : where_(address.host.empty() ? address.socket : address.host),
      timeout_(std::min(address.timeout, helloSeconds)),
      transport_(address.host.empty() ? openSocket(address.socket) : openSsh(address)) {
    const auto hello = receive();
    const auto* offered = hello.root().child("capabilities");
    if (hello.root().name() != "hello" || offered == nullptr)
        throw Failure(Unreachable, where_ + " does not speak NETCONF");
    for (const auto& one : offered->children()) capabilities_.emplace_back(one.text());
    auto capabilities = base::xmlLeaf("capability", "urn:ietf:params:netconf:base:1.1") +
                        base::xmlLeaf("capability", model::marksNs);
    if (address.isPrivate) {
        if (!offers(privateCandidate))
            throw Failure(Refused, "the server at " + where_ + " has no private candidates");
        capabilities +=
            base::xmlLeaf("capability", std::string(capabilityPrefix) + privateCandidate);
    }
    transmit(
        base::xmlElement("hello", base::xmlElement("capabilities", capabilities), model::netconfNs),
        false, nullptr);
    deframer_.setChunked(true);
    timeout_ = address.timeout;
}

Session::~Session() {
    timeout_ = closeSeconds;
    try {
        if (unanswered_ != 0) return;
        send("<close-session/>");
        while (unanswered_ != 0) std::ignore = receive();
    } catch (const std::exception&) {
        // The session is over either way.
    }
}

bool Session::offers(const std::string& name) const {
    return std::ranges::any_of(capabilities_, [&](const std::string& one) {
        return one.starts_with(capabilityPrefix + name);
    });
}

Failure Session::lost() const {
    return {Unreachable, "the server at " + where_ + " closed the connection"};
}

void Session::send(std::string_view operation, Progress* progress) {
    ++unanswered_;
    transmit(fmt::format(R"(<rpc xmlns="{0}" xmlns:nc="{0}" message-id="1">{1}</rpc>)",
                         model::netconfNs, operation),
             true, progress);
}

void Session::transmit(std::string_view message, bool isChunked, Progress* progress) {
    const auto framed = base::frameHead(message.size(), isChunked) + std::string(message) +
                        base::frameTail(isChunked);
    auto deadline = Clock::now() + base::seconds(timeout_);
    for (std::size_t sent = 0; sent < framed.size();) {
        const auto count = transport_->write(std::string_view(framed).substr(sent));
        // The server may have said why it takes no more, which receive() will find.
        if (!count) return;
        sent += *count;
        checkInterrupt();
        if (progress != nullptr)
            progress->show(fmt::format("{}% sent", sent * 100 / framed.size()));
        if (*count != 0) deadline = Clock::now() + base::seconds(timeout_);
        if (Clock::now() > deadline)
            throw Failure(Unreachable, "the server at " + where_ + " takes no input (--timeout)");
        if (*count == 0) transport_->pause(true);
    }
}

/// Returns false if nothing has come.
bool Session::fill() {
    std::array<char, 65536> buffer;
    const auto count = transport_->read(buffer);
    if (!count) throw lost();
    deframer_.feed({buffer.data(), *count});
    return *count != 0;
}

model::Document Session::receive(Progress* progress, bool waitsForever) {
    const auto deadline = Clock::now() + base::seconds(timeout_);
    for (;;) {
        if (const auto text = deframer_.next()) {
            auto document = model::Document::fromXml(*text, model::noLimits);
            if (document.root().name() == "rpc-reply" && unanswered_ != 0) --unanswered_;
            if (document.root().name() == "rpc-reply" && unwanted_ != 0) {
                --unwanted_;
                continue;
            }
            requireNoError(document.root());
            return document;
        }
        checkInterrupt();
        if (fill()) continue;
        if (!waitsForever && Clock::now() > deadline)
            throw Failure(Unreachable,
                          fmt::format("the server at {} did not answer within {} s (--timeout)",
                                      where_, timeout_));
        if (progress != nullptr) progress->show("the server and the cards are at work");
        transport_->pause(false);
    }
}

}  // namespace backplane::cli
