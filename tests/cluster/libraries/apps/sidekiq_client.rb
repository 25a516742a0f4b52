# Sends jobs to a running Sidekiq, and follows them through its API.
require 'sidekiq/api'
require_relative 'sidekiq_jobs'

def expect(found, wanted)
  raise "#{found.inspect} is not #{wanted.inspect}" unless found == wanted
end

# The test has the deadline.
def wait_until
  sleep 0.02 until yield
end

texts = (1..50).map { |number| "job #{number}" }
texts.first(25).each { |text| NoteJob.perform_async(text) }
NoteJob.perform_bulk(texts.drop(25).map { |text| [text] })
NoteJob.set(queue: 'urgent').perform_async('urgent')
NoteJob.perform_in(0.5, 'soon')
NoteJob.perform_in(3600, 'later')
FailingJob.perform_async

wait_until { Sidekiq.redis { |redis| redis.llen('notes') } >= 52 }
expect(Sidekiq.redis { |redis| redis.lrange('notes', 0, -1) }.sort, [*texts, 'urgent', 'soon'].sort)
expect(Sidekiq::ScheduledSet.new.map(&:args), [['later']])

# Sidekiq would wait 15 s or more before the second try.
wait_until { Sidekiq::RetrySet.new.size == 1 }
Sidekiq::RetrySet.new.each { |job| job.reschedule(Time.now) }
wait_until { Sidekiq::DeadSet.new.size == 1 }
expect(Sidekiq.redis { |redis| redis.get('tries') }, '2')
expect(Sidekiq::DeadSet.new.map { |job| job['error_message'] }, ['on purpose'])
expect(Sidekiq::Stats.new.enqueued, 0)
expect(Sidekiq::Queue.all.map(&:name), %w[default urgent])
wait_until { Sidekiq::ProcessSet.new.map { |process| process['queues'] } == [%w[urgent default]] }
