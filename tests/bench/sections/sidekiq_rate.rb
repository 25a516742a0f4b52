# Adds JOBS empty jobs one by one while Sidekiq does them, and prints the seconds that it took.
# sidekiq --require ./sidekiq_rate.rb
PRODUCERS = 10
CONCURRENCY = 10
JOBS = Integer(ENV.fetch('JOBS'))
DONE = Thread::Queue.new

class EmptyJob
  include Sidekiq::Worker

  def perform(number)
    DONE << number
  end
end

def now
  Process.clock_gettime(Process::CLOCK_MONOTONIC)
end

def measure
  start = now
  PRODUCERS.times do |first|
    Thread.new { first.step(JOBS - 1, PRODUCERS) { |number| EmptyJob.perform_async(number) } }
  end
  JOBS.times { DONE.pop }
  puts now - start
  $stdout.flush
  exit!(0)
end

Thread.abort_on_exception = true
Redis.silence_deprecations = true
Sidekiq.configure_server do |config|
  config.redis = { url: "redis://127.0.0.1:#{ENV.fetch('REDIS_PORT')}",
                   size: PRODUCERS + CONCURRENCY + 5 }
  config.options[:concurrency] = CONCURRENCY
  config.logger.level = Logger::WARN
  config.on(:startup) { Thread.new { measure } }
end
