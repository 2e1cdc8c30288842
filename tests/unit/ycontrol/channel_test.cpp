#include "ycontrol/wire/channel.hpp"

#include <gtest/gtest.h>

#include <random>

#include "base/error.hpp"

namespace backplane::test {
namespace {

using namespace ycontrol;

constexpr std::size_t window = std::size_t(256) << 10U;

/// One end, with the frames that it has sent and the other has not taken.
struct End {
    End(MessageType events, std::size_t limit)
        : channel(events, "card", limit, [this](std::string frame) {
              underWay += frame.size();
              wire.push_back(std::move(frame));
              return true;
          }) {
        channel.pace();
    }

    void send(const std::string& text) {
        channel.send(encode({1, MessageType::BusError, "s", "card", Failure{.message = text}}));
    }

    void takeFrom(End& peer) {
        if (peer.wire.empty()) return;
        const auto frame = std::move(peer.wire.front());
        peer.wire.pop_front();
        peer.underWay -= frame.size();
        Message message;
        if (!channel.receive(frame, message, {})) return;
        unpack(message, {});
        received.push_back(message.as<Failure>()->message);
    }

    Channel channel;
    std::deque<std::string> wire;
    std::size_t underWay = 0;
    Strings received;
};

TEST(Channel, CarriesAnyTextInOrderWithinItsWindow) {
    std::mt19937 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
    const Strings awkward{"]]>", "\r\n", "é", "\U0001F600", "<&>", "x"};
    End server(MessageType::ServerEvent, SIZE_MAX);
    End card(MessageType::SubsysEvent, SIZE_MAX);
    Strings sent;
    while (sent.size() < 30 || card.received.size() < sent.size()) {
        if (sent.size() < 30 && random() % 8 == 0) {
            std::string text = "m";
            for (auto left = random() % 3 == 0 ? random() % 150'000 : 9; left > 0; --left)
                text += awkward[random() % awkward.size()];
            server.send(sent.emplace_back(text + "m"));
        }
        random() % 2 == 0 ? card.takeFrom(server) : server.takeFrom(card);
        ASSERT_LT(server.underWay, 2 * window);
    }
    EXPECT_TRUE(card.received == sent);
    EXPECT_EQ(server.channel.waiting(), 0);
}

TEST(Channel, RefusesAMessagePastItsLimitAndTakesTheNext) {
    End server(MessageType::ServerEvent, 100'000);
    End card(MessageType::SubsysEvent, SIZE_MAX);
    card.send(std::string(window, 'x'));
    card.send("next");
    int refusals = 0;
    while (!card.wire.empty() || !server.wire.empty()) {
        try {
            server.takeFrom(card);
        } catch (const base::Error& error) {
            refusals += int(error.tag == ErrorTag::TooBig);
        }
        card.takeFrom(server);
    }
    EXPECT_EQ(refusals, 1);
    EXPECT_EQ(server.received, Strings{"next"});
}

}  // namespace
}  // namespace backplane::test
