#include "master/server/candidate.h"

#include <glog/logging.h>

#include <utility>

#include "absl/strings/str_cat.h"
#include "common/process/program.h"
#include "common/process/resources.h"
#include "master/text/wording.h"

namespace thermos {

Candidate::Candidate(Election& election, ControllerOptions options, ControlPlane& plane,
                     std::function<void(const ClusterMap&)> on_cluster)
    : election_(election),
      options_(std::move(options)),
      plane_(plane),
      on_cluster_(std::move(on_cluster)) {
  ticker_.emplace("election", Election::kStepInterval, [this] { Step(); });
  plane_.catch_up().SetReader([this] { ticker_->Wake(); });
}

Candidate::~Candidate() {
  plane_.catch_up().SetReader(nullptr);
  ticker_.reset();
  plane_.Lead(nullptr);
  election_.Resign();
}

void Candidate::Step() {
  const Instant began = SystemClock().Now();
  election_.Step();
  LogNews();
  absl::Status status = CheckMap();
  if (status.ok()) status = FollowTerm();
  if (!status.ok()) {
    election_.Resign();
    ExitWithUsageError(std::string(status.message()));
  }
  if (!term_) plane_.Follow(election_.map());
  plane_.SetStanding(election_.standing());
  plane_.catch_up().OnRead(began, /*worth_waiting=*/!term_ && election_.standing().trouble.ok());
}

absl::Status Candidate::CheckMap() {
  const std::shared_ptr<const ClusterMap>& map = election_.map();
  if (!map || map->cluster_id == cluster_) return absl::OkStatus();
  if (cluster_ != ClusterId::kNone) {  // The proxy, like any client, stays with its first cluster.
    return absl::FailedPreconditionError(absl::StrCat("etcd now has ", ClusterName(map->cluster_id),
                                                      " in place of ", ClusterName(cluster_),
                                                      ": start this master again to serve it"));
  }
  cluster_ = map->cluster_id;
  on_cluster_(*map);
  return options_.CheckAgainst(*map);
}

absl::Status Candidate::FollowTerm() {
  if (election_.term() == term_) return absl::OkStatus();
  plane_.Lead(nullptr);
  LOG_IF(WARNING, term_ != nullptr) << "this master no longer leads";
  term_ = election_.term();
  if (!term_) return absl::OkStatus();

  LOG(INFO) << "this master leads, since etcd's revision " << term_->fence().revision;
  options_.cluster_id = ClusterId{RandomId()};  // No two clusters form under one id.
  auto controller = Controller::Create(options_, SystemClock(), *term_);
  if (!controller.ok()) return controller.status();
  plane_.SetStanding(election_.standing());
  plane_.Lead(*std::move(controller));
  return absl::OkStatus();
}

void Candidate::LogNews() {
  const Standing& now = election_.standing();
  if (now.trouble.code() != logged_.trouble.code()) {
    LOG_IF(WARNING, !now.trouble.ok()) << now.trouble.message() << ". Still trying.";
    LOG_IF(INFO, now.trouble.ok()) << "in touch with etcd";
  }
  LOG_IF(INFO, now.leader != logged_.leader && !now.leader.empty() && !election_.term())
      << "standing by; the master at " << now.leader << " leads";
  logged_ = now;
}

}  // namespace thermos
