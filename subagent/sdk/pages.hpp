#pragma once

#include <map>

#include "ycontrol/wire/messages.hpp"

namespace backplane::sil {

/// The ends of long lists, which the server fetches as fast as its client reads. The callback has
/// returned by then, so a slow client holds up no card.
class Pages {
public:
    /// Keeps what is more than a page of each list in a response.
    void cut(ycontrol::GetResponse& response);
    /// Serves a request that names a rest. Throws if that is gone.
    [[nodiscard]] ycontrol::GetResponse next(const ycontrol::GetRequest& request);
    void clear() { rests_.clear(); }

private:
    struct Rest {
        ycontrol::GetResult whole;
        std::size_t sent = 0;
    };

    /// Returns true if there is more.
    static bool fill(ycontrol::GetResult& page, Rest& rest);

    std::map<std::uint32_t, Rest> rests_;
    std::uint32_t lastId_ = 0;
};

}  // namespace backplane::sil
