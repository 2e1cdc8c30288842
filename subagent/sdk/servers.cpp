#include "subagent/sdk/servers.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "base/text.hpp"

namespace backplane::sil {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t maxServers = 8;

}  // namespace

void Servers::add(const std::string& endpoint) {
    if (std::ranges::count(lines_, endpoint, &Line::endpoint) != 0) return;
    if (lines_.size() == maxServers)
        throw base::Error(ErrorTag::InvalidValue,
                          fmt::format("a sub-agent takes {} servers", maxServers));
    std::list<Line> made;
    auto& line = made.emplace_back(loop_, endpoint);
    line.dealer = std::make_unique<ycontrol::Dealer>(
        loop_, endpoint, options_, serverKey_,
        ycontrol::Dealer::Handlers{[this, &line] {
                                       line.isUp = true;
                                       used_ == nullptr ? use(line) : ask(line);
                                   },
                                   [this, &line](std::string_view frame) {
                                       &line == used_ ? handlers_.message(frame)
                                                      : hear(line, frame);
                                   },
                                   [this, &line] { lose(line); }});
    lines_.splice(lines_.end(), made);
}

std::string Servers::endpoints() const {
    std::vector<std::string> all;
    for (const auto& line : lines_) all.push_back(line.endpoint);
    return base::join(all, " or ");
}

void Servers::use(Line& line) {
    line.timer.cancel();
    used_ = &line;
    // The answer goes unread. A server that is out of date learns so from the question.
    if (latest_.epoch) ask(line);
    handlers_.connected();
}

void Servers::ask(Line& line) {
    line.dealer->send(ycontrol::encode({1, ycontrol::MessageType::SubsysRequest, "", subsystem_,
                                        ycontrol::EpochRequest{latest_}}));
}

void Servers::hear(Line& line, std::string_view frame) {
    ycontrol::Message message;
    try {
        decode(frame, message);
    } catch (const base::Error& error) {
        return log::warning("a message from {} is malformed: {}", line.endpoint, error.message);
    }
    const auto* offered = message.as<ycontrol::EpochResponse>();
    if (offered == nullptr) return;
    if (offered->store != latest_.store || offered->epoch <= latest_.epoch)
        return line.timer.start(200ms, [this, &line] { ask(line); });
    log::warning("the server at {} has taken over", line.endpoint);
    latest_ = *offered;
    auto* former = std::exchange(used_, nullptr);
    handlers_.disconnected();
    former->dealer->reconnect({});
    use(line);
}

void Servers::lose(Line& line) {
    line.isUp = false;
    line.timer.cancel();
    if (&line != used_) return;
    used_ = nullptr;
    handlers_.disconnected();
    if (const auto next = std::ranges::find_if(lines_, &Line::isUp); next != lines_.end())
        use(*next);
}

bool Servers::accept(const ycontrol::Epoch& offered) {
    if (offered.epoch && offered.store == latest_.store && offered.epoch < latest_.epoch) {
        log::warning("refused a server with epoch {}, since another has had epoch {}",
                     *offered.epoch, latest_.epoch.value_or(0));
        reconnect(500ms);
        return false;
    }
    latest_ = offered;
    return true;
}

}  // namespace backplane::sil
