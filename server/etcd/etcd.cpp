#include "server/etcd/etcd.hpp"

#include <condition_variable>
#include <nlohmann/json.hpp>
#include <thread>

#include "base/base64.hpp"
#include "base/log.hpp"
#include "base/text.hpp"
#include "server/etcd/gateway.hpp"

namespace backplane::server {
namespace {

using namespace std::chrono_literals;
using base::Clock;
using base::toBase64;
using Json = nlohmann::json;

constexpr auto longestHang = 30s;

/// The gateway writes numbers as strings, and leaves out those that are zero.
std::int64_t numberIn(const Json& object, const char* name) {
    return std::int64_t(base::toNumber(object.value(name, "0")).value_or(0));
}

}  // namespace

class Etcd::State {
public:
    State(base::Loop& loop, const Options& options)
        : loop_(loop),
          prefix_("/backplane/" + options.pair.name + "/"),
          time_(std::chrono::seconds(options.pair.leaseTime)),
          forLease_(options),
          forKeys_(options) {
        keeper_ = std::jthread([this](const std::stop_token& stop) { keep(stop); });
        worker_ = std::jthread([this](const std::stop_token& stop) { work(stop); });
    }

    Lease lease() {
        const std::lock_guard lock(mutex_);
        lastAsked_ = Clock::now();
        return lease_;
    }

    Future<Reply> queue(std::function<Reply()> job) {
        Future<Reply> done(loop_);
        const std::lock_guard lock(mutex_);
        jobs_.emplace_back(std::move(job), done);
        changed_.notify_all();
        return done;
    }

    Reply transact(const Transaction& transaction) {
        Json request;
        for (const auto& [key, revision] : transaction.unchanged) {
            request["compare"].push_back({{"key", toBase64(prefix_ + key)},
                                          {"target", "MOD"},
                                          {"result", "EQUAL"},
                                          {"mod_revision", std::to_string(revision)}});
        }
        for (const auto& [key, value, lease] : transaction.changes) {
            Json change{{"key", toBase64(prefix_ + key)}};
            if (value)
                change.update({{"value", toBase64(*value)}, {"lease", std::to_string(lease)}});
            request["success"].push_back(
                {{value ? "request_put" : "request_delete_range", change}});
        }
        auto end = prefix_;
        ++end.back();
        const Json range{{"key", toBase64(prefix_)}, {"range_end", toBase64(end)}};
        for (const auto* branch : {"success", "failure"})
            request[branch].push_back({{"request_range", range}});
        const auto answer = forKeys_.post("/v3/kv/txn", request, time_ / 2);
        Reply reply{"", answer.value("succeeded", false)};
        const auto& responses = answer.at("responses");
        for (const auto& entry :
             responses.at(responses.size() - 1).at("response_range").value("kvs", Json::array())) {
            reply.entries[base::fromBase64(entry.at("key").get<std::string>())
                              .substr(prefix_.size())] = {
                base::fromBase64(entry.value("value", "")), numberIn(entry, "mod_revision"),
                numberIn(entry, "lease")};
        }
        return reply;
    }

    Reply revoke(std::int64_t id) {
        forKeys_.post("/v3/lease/revoke", {{"ID", std::to_string(id)}}, time_ / 2);
        return {"", true};
    }

private:
    /// Returns false if the lease has expired.
    bool renew(std::int64_t id) {
        const auto sent = Clock::now();
        const auto seconds = std::chrono::ceil<std::chrono::seconds>(time_).count();
        const auto answer =
            id == 0 ? forLease_.post("/v3/lease/grant", {{"TTL", seconds}}, time_ / 2)
                    : forLease_.post("/v3/lease/keepalive", {{"ID", std::to_string(id)}}, time_ / 4)
                          .at("result");
        const std::chrono::seconds granted(numberIn(answer, "TTL"));
        const std::lock_guard lock(mutex_);
        lease_ = granted > 0s ? Lease{numberIn(answer, "ID"), sent + granted} : Lease();
        return granted > 0s;
    }

    void keep(const std::stop_token& stop) {
        std::unique_lock lock(mutex_);
        while (!stop.stop_requested()) {
            const auto id = lease_.id;
            const bool isWanted = Clock::now() - lastAsked_ < longestHang;
            lock.unlock();
            base::Duration pause = time_ / 8;
            try {
                if (isWanted && !renew(id)) pause = {};
            } catch (const std::exception& error) {
                log::debug("cannot renew the lease: {}", error.what());
                pause = 50ms;
            }
            lock.lock();
            changed_.wait_for(lock, stop, pause, [] { return false; });
        }
        const Json request{{"ID", std::to_string(lease_.id)}};
        const bool isHeld = Clock::now() < lease_.validUntil;
        lock.unlock();
        for (auto tries = isHeld ? forLease_.size() : 0; tries > 0; --tries) {
            try {
                return void(forLease_.post("/v3/lease/revoke", request, time_ / 4));
            } catch (const std::exception& error) {
                log::debug("cannot give up the lease: {}", error.what());
            }
        }
    }

    void work(const std::stop_token& stop) {
        std::unique_lock lock(mutex_);
        while (changed_.wait(lock, stop, [this] { return !jobs_.empty(); }) &&
               !stop.stop_requested()) {
            auto job = std::move(jobs_.front());
            jobs_.pop_front();
            lock.unlock();
            Reply reply;
            try {
                reply = job.first();
            } catch (const std::exception& error) {
                reply.failure = error.what();
            }
            loop_.post([done = std::move(job.second), reply] { done.set(reply); });
            lock.lock();
        }
    }

    base::Loop& loop_;
    std::string prefix_;
    base::Duration time_;
    Gateway forLease_;
    Gateway forKeys_;
    std::mutex mutex_;
    std::condition_variable_any changed_;
    Lease lease_;
    Clock::time_point lastAsked_ = Clock::now();
    std::deque<std::pair<std::function<Reply()>, Future<Reply>>> jobs_;
    std::jthread keeper_;
    std::jthread worker_;
};

Etcd::Etcd(base::Loop& loop, const Options& options)
    : state_(std::make_unique<State>(loop, options)) {}

Etcd::~Etcd() = default;

Etcd::Lease Etcd::lease() { return state_->lease(); }

Future<Etcd::Reply> Etcd::transact(Transaction transaction) {
    return state_->queue(
        [&state = *state_, given = std::move(transaction)] { return state.transact(given); });
}

Future<Etcd::Reply> Etcd::revoke(std::int64_t lease) {
    return state_->queue([&state = *state_, lease] { return state.revoke(lease); });
}

}  // namespace backplane::server
